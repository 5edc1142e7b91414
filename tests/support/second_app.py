"""A user's own application, for either framework. It adds a flow and a meter, and reads flows."""

import sys

if "ryu" in sys.modules:
    from ryu.base.app_manager import RyuApp as App
    from ryu.controller import dpset, handler, ofp_event
else:
    from os_ken.base.app_manager import OSKenApp as App
    from os_ken.controller import dpset, handler, ofp_event


class SecondApp(App):
    _CONTEXTS = {"dpset": dpset.DPSet}  # noqa: RUF012

    @handler.set_ev_cls(ofp_event.EventOFPSwitchFeatures, handler.CONFIG_DISPATCHER)
    def connected(self, event):
        datapath = event.msg.datapath
        ofp, parser = datapath.ofproto, datapath.ofproto_parser
        to_us = [
            parser.OFPInstructionActions(
                ofp.OFPIT_APPLY_ACTIONS, [parser.OFPActionOutput(ofp.OFPP_CONTROLLER)]
            )
        ]
        datapath.send_msg(parser.OFPFlowMod(datapath, cookie=0xABC, priority=0, instructions=to_us))
        datapath.send_msg(parser.OFPMeterMod(datapath, meter_id=7, bands=[parser.OFPMeterBandDrop(rate=77)]))

    @handler.set_ev_cls(dpset.EventDP, dpset.DPSET_EV_DISPATCHER)
    def joined(self, event):
        if event.enter:
            event.dp.send_msg(event.dp.ofproto_parser.OFPFlowStatsRequest(event.dp))

    @handler.set_ev_cls(ofp_event.EventOFPFlowStatsReply, handler.MAIN_DISPATCHER)
    def flows_read(self, event):
        self.logger.info("second app on %s read datapath %d", App.__name__, event.msg.datapath.id)

    @handler.set_ev_cls(ofp_event.EventOFPPacketIn, handler.MAIN_DISPATCHER)
    def packet_in(self, event):
        if (port := event.msg.match["in_port"]) >= 90:
            self.logger.info("packet-in from port %d", port)
