"""The page of a real harbpd-live, with a device on each kind of link."""

import contextlib
import re
import time
from datetime import date, datetime, timedelta

import pytest
from playwright.sync_api import expect

from tests.rigs.bluez import BlueZ
from tests.rigs.broker import Broker, free_port
from tests.rigs.browser import chromium, watched_page
from tests.rigs.peripherals import NordicUart
from tests.rigs.serial_port import SerialPort
from tests.rigs.service import activity, messages, serve
from tests.rigs.shared import as_text
from tests.rigs.waiting import wait_until


def seconds_spent(page, label):
    text = page.locator("#lanes tr", has=page.locator(f'th[title="{label}" i]')).locator(".spent").inner_text()
    return int(match[1]) if (match := re.fullmatch(r"(\d+) s", text)) else 0


def test_an_open_page_keeps_both_days_of_each_device_across_midnight_and_a_restart(tmp_path):
    day = date.fromtimestamp(time.time() - 200)
    midnight, address = datetime(day.year, day.month, day.day).timestamp(), f"127.0.0.1:{free_port()}"
    with contextlib.ExitStack() as stack:
        broker, port = stack.enter_context(Broker(tmp_path)), stack.enter_context(SerialPort(tmp_path / "ttyUSB0"))
        board = stack.enter_context(BlueZ()).add(NordicUart("board"))
        page = stack.enter_context(watched_page(stack.enter_context(chromium())))
        flags = "--source", "ble:board", "--source", port.spec, "--dashboard-address", address, "--sink", "-"

        def send(samples, start, run_number):
            text = as_text(samples, start=start).encode()
            broker.wait_for_subscriber(count=run_number)
            broker.publish_all(messages("belt", samples, start))
            board.wait_until_streaming(run_number)
            board.send(text)
            port.wait_until_open(run_number)
            port.send(text)

        with serve(tmp_path, broker, *flags) as run:
            send(activity("walking", 50), midnight - 30, 1)
            run.events(3 * 28)
            page.goto(f"http://{address}")
            expect(page.locator(".row")).to_have_count(3)
            assert run.stop() == 0
        expect(page.locator("#connection")).not_to_have_text("Live")
        with serve(tmp_path, broker, *flags) as run:
            send(activity("walking", 20), midnight + 100, 2)
            run.events(3 * 10)
            expect(page.locator("#connection")).to_have_text("Live")
            expect(page.locator(".row")).to_have_count(3)
            page.get_by_role("button", name="Day", exact=True).click()
            for name in page.locator(".row .name").all_inner_texts():
                page.locator(".row .name").get_by_text(name, exact=True).click()
                expect(page.locator("#name")).to_have_text(name)
                for shown, walked_s in ((day - timedelta(days=1), 30), (day, 38)):
                    page.locator("#day").fill(shown.isoformat())
                    wait_until(lambda: seconds_spent(page, "walking") == pytest.approx(walked_s, abs=3))  # noqa: B023
