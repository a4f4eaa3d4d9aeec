"""Home Assistant's core with its MQTT integration alone. Runs in Home Assistant's own Python.

python home_assistant_core.py FOLDER BROKER_PORT HTTP_PORT

It keeps FOLDER/states.json up to date: for each entity its state, its unique id and its device.
"""

import asyncio
import json
import sys
from pathlib import Path

from homeassistant import auth, bootstrap, config_entries, core, loader
from homeassistant.helpers import entity_registry
from homeassistant.setup import async_setup_component


async def main(folder, broker_port, http_port):
    (folder / "configuration.yaml").touch()
    hass = core.HomeAssistant(str(folder))
    hass.config.skip_pip = True
    loader.async_setup(hass)
    hass.config_entries = config_entries.ConfigEntries(hass, {})
    await bootstrap.async_load_base_functionality(hass)
    hass.auth = await auth.auth_manager_from_config(hass, [], [])
    for name in ("homeassistant", "http"):
        assert await async_setup_component(hass, name, {"http": {"server_host": "127.0.0.1", "server_port": http_port}})
    await hass.async_start()
    flow = await hass.config_entries.flow.async_init("mqtt", context={"source": "user"})
    others = {"set_ca_cert": "off", "set_client_cert": False, "transport": "tcp"}
    answers = {"broker": "127.0.0.1", "port": broker_port, "other_settings": others}
    done = await hass.config_entries.flow.async_configure(flow["flow_id"], answers)
    assert done["type"] == "create_entry", done
    entities = entity_registry.async_get(hass)
    while True:
        states = {
            state.entity_id: {"state": state.state, "unique_id": entry.unique_id, "device": entry.device_id}
            for state in hass.states.async_all()
            if (entry := entities.async_get(state.entity_id))
        }
        (folder / "states.new").write_text(json.dumps(states))
        (folder / "states.new").replace(folder / "states.json")
        await asyncio.sleep(0.1)


if __name__ == "__main__":
    asyncio.run(main(Path(sys.argv[1]), int(sys.argv[2]), int(sys.argv[3])))
