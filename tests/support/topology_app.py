"""A user's own application, for either framework. It logs the links that topology discovery finds."""

import sys

if "ryu" in sys.modules:
    from ryu.base.app_manager import RyuApp as App
    from ryu.controller.handler import set_ev_cls
    from ryu.topology import api, event
else:
    from os_ken.base.app_manager import OSKenApp as App
    from os_ken.controller.handler import set_ev_cls
    from os_ken.topology import api, event


class TopologyApp(App):
    @set_ev_cls(event.EventLinkAdd)
    def link_added(self, _):
        ends = [
            (link.src.dpid, link.src.port_no, link.dst.dpid, link.dst.port_no) for link in api.get_link(self)
        ]
        self.logger.info("discovered %s", sorted(ends))
