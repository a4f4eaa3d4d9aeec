"""Training methods, by the name that a config gives."""

from harbpd_training.methods.base import Method
from harbpd_training.methods.beta_vae import BetaVae
from harbpd_training.methods.bpd import Bpd
from harbpd_training.methods.clear import Clear
from harbpd_training.methods.fusion import CcaFusion, ConcatFusion
from harbpd_training.methods.gile import Gile
from harbpd_training.methods.multilevel import Multilevel
from harbpd_training.methods.plain import Plain
from harbpd_training.methods.saae import Iaae, Saae

METHODS: dict[str, type[Method]] = {
    "bpd": Bpd,
    "plain": Plain,
    "beta_vae": BetaVae,
    "gile": Gile,
    "saae": Saae,
    "iaae": Iaae,
    "clear": Clear,
    "multilevel": Multilevel,
    "concat_fusion": ConcatFusion,
    "cca_fusion": CcaFusion,
}
