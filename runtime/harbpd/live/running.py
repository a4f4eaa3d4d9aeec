"""One run, from settings to the closing summary."""

import contextlib
import logging
import threading
import time
from collections.abc import Callable
from dataclasses import replace
from typing import TYPE_CHECKING

from harbpd.live.interrupts import stopping_on_signals
from harbpd.live.recognition import Recognition, Turn
from harbpd.live.settings import LiveSettings
from harbpd.live.terminal import ask_which, can_ask
from harbpd.model.loading import load_model
from harbpd.sinks import open_sink
from harbpd.sinks.base import Sink
from harbpd.sinks.fanout import Fanout

if TYPE_CHECKING:
    from harbpd.dashboard import Dashboard

_log = logging.getLogger(__name__)


def run_live(
    settings: LiveSettings, show_view: bool = False, supervisor: Callable[[threading.Event], Sink] | None = None
) -> None:
    """Recognise until the sources end, or until Ctrl-C or SIGTERM. Then flush every sink.

    A `supervisor` is given the event that ends the run, and returns one more sink.
    """
    model = load_model(settings.model, settings.backend, settings.half)
    if model.backend != "cpu":
        _log.info("Running on the %s back end.", model.backend)
    network, options = settings.options.network, settings.options
    view = dashboard = metrics = None
    if show_view:
        from harbpd.live.view import TerminalView

        view = TerminalView(model)
    if can_ask():
        ask = view.ask_which if view else ask_which
        options = replace(options, choose=lambda offers: ask(offers, recognition.intake.stop))
    recognition: Recognition = Recognition(settings.sources, options, model, settings.stream)

    with stopping_on_signals(recognition.intake.stop.set), contextlib.ExitStack() as stack:
        with contextlib.ExitStack() as opened:
            sinks = [supervisor(recognition.intake.stop)] if supervisor else []
            for spec in dict.fromkeys(settings.sinks):
                sinks.append(open_sink(spec, model.card, recognition.engine.run, network))
                opened.callback(sinks[-1].close)
            if settings.dashboard is not None:
                from harbpd.dashboard import Dashboard

                sinks.append(dashboard := Dashboard(settings.dashboard, model.card, network))
            opened.pop_all()  # From here on the fan-out closes them.
        fanout = Fanout([*sinks, view] if view else sinks, recognition.intake.stop, recognition.live)
        stack.callback(_sum_up, recognition)
        stack.callback(fanout.close)
        if settings.metrics is not None:
            from harbpd.live.metrics import Metrics

            metrics = stack.enter_context(contextlib.closing(Metrics(settings.metrics, network, recognition, fanout)))
        if view:
            view.show()
        for turn in stack.enter_context(contextlib.closing(recognition.turns())):
            _pass_on(turn, fanout)
            if metrics:
                metrics.observe(len(turn.events), time.monotonic() - recognition.intake.waiting_since)
            if dashboard:
                _show_signals(dashboard, recognition)


def _pass_on(turn: Turn, fanout: Fanout) -> None:
    for change in turn.links:
        fanout.status(change.device, change.state, change.detail)
    fanout.write(turn.events)
    for change in turn.endings:
        fanout.status(change.device, change.state, change.detail)


def _show_signals(dashboard: "Dashboard", recognition: Recognition) -> None:
    for device in dashboard.wanted_signals():
        if recent := recognition.engine.peek(device):
            dashboard.show_signal(device, recent[1])


def _sum_up(recognition: Recognition) -> None:
    if recognition.windows:
        lost = recognition.lost_samples()
        missing = f"; {lost:,} more were lost on the way" if lost else ""
        _log.info("%s windows from %s samples%s.", f"{recognition.windows:,}", f"{recognition.samples:,}", missing)
    recognition.intake.log_skipped()
