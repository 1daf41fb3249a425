"""Equipment made of secsgem alone, which connects to the port given. Run it as a script."""

import os
import sys
import threading
import time

import secsgem.common
import secsgem.gem
import secsgem.hsms
from secsgem.secs import variables

tool = secsgem.gem.GemEquipmentHandler(
    secsgem.hsms.HsmsSettings(
        port=int(sys.argv[1]), device_type=secsgem.common.DeviceType.EQUIPMENT, t5=1
    )
)
types = {1011: variables.String, 1101: variables.F4, 1201: variables.F8, 1301: variables.String}
for vid, kind in (types | {1012: variables.U4}).items():
    tool.data_values[vid] = secsgem.gem.DataValue(vid, str(vid), kind, False)
for ceid in (101, 102, 103):
    tool.collection_events[ceid] = secsgem.gem.CollectionEvent(ceid, str(ceid), [])
constant = secsgem.gem.EquipmentConstant(2001, "time", 0, 250, 0, "s", variables.F4, False)
tool.equipment_constants[2001] = constant
tool.remote_commands["START"] = secsgem.gem.RemoteCommand("START", "start", ["LOTID"], 20)
started = threading.Event()
tool.callbacks.rcmd_START = lambda LOTID: (print(LOTID, constant.value, flush=True), started.set())
tool.enable()

while sum(event.enabled for event in list(tool.registered_collection_events.values())) < 3:
    time.sleep(0.02)
values = tool.data_values
values[1011].value, values[1301].value = "W1  ", "P1"
tool.trigger_collection_events([101])
started.wait()
values[1101].value, values[1201].value = constant.value, [25_000.0, float("nan"), 25_200.0]
tool.trigger_collection_events([102])
sys.stdin.readline()
values[1011].value = "W2"
tool.trigger_collection_events([101])
sys.stdin.readline()
tool.control_switch_online_local()
values[1011].value = "W3"
tool.trigger_collection_events([101])
sys.stdin.readline()
tool.control_switch_online_remote()
sys.stdin.read()
os._exit(0)  # its threads do not end by themselves
