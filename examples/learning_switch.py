"""A controller that is not gmanet's: a learning switch with no QoS, for networks without loops.

It listens on TCP port 6653 of the loopback interface. Run it with: python examples/learning_switch.py
"""

from os_ken import cfg
from os_ken.base.app_manager import AppManager, OSKenApp
from os_ken.controller import controller, ofp_event  # noqa: F401 (controller declares the options)
from os_ken.controller.handler import CONFIG_DISPATCHER, MAIN_DISPATCHER, set_ev_cls
from os_ken.ofproto import ofproto_v1_3 as ofp
from os_ken.ofproto import ofproto_v1_3_parser as parser


def add_flow(switch, priority, port, **match):
    output = parser.OFPActionOutput(port, ofp.OFPCML_NO_BUFFER)
    apply = [parser.OFPInstructionActions(ofp.OFPIT_APPLY_ACTIONS, [output])]
    switch.send_msg(
        parser.OFPFlowMod(switch, priority=priority, match=parser.OFPMatch(**match), instructions=apply)
    )


class LearningSwitch(OSKenApp):
    OFP_VERSIONS = (ofp.OFP_VERSION,)

    def __init__(self, *args, **kwargs):
        super().__init__(*args, **kwargs)
        self.port_of = {}

    @set_ev_cls(ofp_event.EventOFPSwitchFeatures, CONFIG_DISPATCHER)
    def connected(self, event):
        add_flow(event.msg.datapath, 0, ofp.OFPP_CONTROLLER)

    @set_ev_cls(ofp_event.EventOFPPacketIn, MAIN_DISPATCHER)
    def packet_in(self, event):
        switch, frame, in_port = event.msg.datapath, event.msg.data, event.msg.match["in_port"]
        target, source = frame[:6].hex(":"), frame[6:12].hex(":")
        self.port_of[switch.id, source] = in_port
        port = self.port_of.get((switch.id, target), ofp.OFPP_FLOOD)
        if port != ofp.OFPP_FLOOD:
            add_flow(switch, 1, port, eth_src=source, eth_dst=target)
        switch.send_msg(
            parser.OFPPacketOut(switch, ofp.OFP_NO_BUFFER, in_port, [parser.OFPActionOutput(port)], frame)
        )


if __name__ == "__main__":
    cfg.CONF(["--ofp-listen-host=127.0.0.1", "--ofp-tcp-listen-port=6653"])
    AppManager.run_apps([__name__, "os_ken.controller.ofp_handler"])
