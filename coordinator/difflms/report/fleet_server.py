"""The page of a fleet, following its records. It has no token, and so changes nothing."""

import socket
from pathlib import Path
from typing import Any

from difflms.fleet.fleet import Fleet
from difflms.fleet.reading import Records
from difflms.report.fleet_view import fleet_view
from difflms.report.follower import PageServer
from difflms.report.page import render_fleet
from difflms_node.errors import InputError


class FleetServer(PageServer):
    def __init__(self, listener: socket.socket, records: Records) -> None:
        super().__init__(listener, Path(), token="")
        self._records = records

    def view(self, finished: bool) -> Any:
        try:
            return fleet_view(Fleet(self._records.read()), running=True)
        except InputError as error:
            return {"problem": str(error), "running": True}

    def page(self) -> bytes:
        return render_fleet(None)
