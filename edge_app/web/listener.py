"""Starts the HTTP listener if the site asks for one. Nothing else of it is imported until then."""

import asyncio
from importlib import import_module

from edge_app.fieldbus.health import Alarm
from edge_app.fieldbus.ports import reason
from edge_app.gateway.gateway import Gateway

IMPORT_DELAY_S = 0.2  # after the first scan, before the slow import begins
HTTP_RETRY_S = 2.0


async def serve_http(gateway: Gateway) -> None:
    if not (settings := gateway.site.http):
        return
    where = settings.listen
    down = Alarm(("http_down", "http_up"), f"the status page is at http://{where}/", clear_after=1)
    gateway.listeners.append(down)
    while not gateway.scans:  # noqa: ASYNC110
        await asyncio.sleep(IMPORT_DELAY_S)
    await asyncio.sleep(IMPORT_DELAY_S)
    try:
        await asyncio.to_thread(import_module, "edge_app.web.app")
    except ImportError as error:
        fix = 'install skidwise with its "web" extra, or remove [http]'
        down.seen(f"the status page is off, because it needs {error.name}; {fix}")
        return
    from edge_app.web.app import serve

    while True:
        try:
            await serve(gateway, where, down.not_seen)
        except (OSError, ValueError) as error:
            down.seen(f"the status page cannot listen on {where}: {reason(error)}")
            await asyncio.sleep(HTTP_RETRY_S)
