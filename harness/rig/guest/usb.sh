# Runs in the guest, in the IVS's state folder. It makes a USB gadget with an EC25's numbers, whose AT port leads to
# the host's emulated module on the UART. Then it crashes the car on vcan0, and pulls the plug in mid-call.
say() { echo "board-test: $*" >/dev/console; }
await() { until [ "$(grep -c "\"event\": \"$1\"" ivs.log)" -ge "$2" ]; do sleep 0.1; done; }
gadget=/sys/kernel/config/usb_gadget/module

make_gadget() {
    modprobe -a dummy_hcd libcomposite usb_f_serial
    mountpoint -q /sys/kernel/config || mount -t configfs none /sys/kernel/config
    mkdir $gadget $gadget/configs/c.1
    echo 0x2c7c >$gadget/idVendor
    echo 0x0125 >$gadget/idProduct
    for port in 0 1 2; do
        mkdir $gadget/functions/gser.$port
        ln -s $gadget/functions/gser.$port $gadget/configs/c.1/
    done
}

plug_in() {
    echo dummy_udc.0 >$gadget/UDC
    exec 4<>/dev/ttyGS2
    stty raw -echo <&4
    cat <&4 >&3 &
    bridge=$!
    cat <&3 >&4 &
    bridge="$bridge $!"
    exec 4>&-
    until [ -e /dev/ecall-module ]; do sleep 0.1; done
    port=$(basename "$(readlink /dev/ecall-module)")
    say "plugged in as $port of $(basename "$(readlink "/sys/class/tty/$port/device/../driver")")"
}

unplug() {
    kill $bridge
    echo >$gadget/UDC
    while [ -e /dev/ecall-module ]; do sleep 0.1; done
    say unplugged
}

# An airbag unit repeats its frame for as long as it has power.
crash() {
    python3 -c '
import socket, struct, time
bus = socket.socket(socket.AF_CAN, socket.SOCK_RAW, socket.CAN_RAW)
bus.bind(("vcan0",))
while True:
    bus.send(struct.pack("=IB3x8s", 0x50, 1, bytes([1])))
    time.sleep(0.5)
'
}

exec 3<>/dev/ttymxc0
stty raw -echo 115200 <&3
modprobe vcan
ip link add vcan0 type vcan
ip link set vcan0 up
make_gadget
plug_in
while [ ! -S ivs.sock ]; do sleep 0.2; done
await module_ready 1
crash &
await connected 1
unplug
await port_lost 1
sleep 2
plug_in

# Only now does the far end ask for the MSD, so one that arrives is the redial's.
await connected 2
format="-q -D plughw:Loopback,1 -t raw -f S16_LE -r 8000 -c 1"
aplay $format downlink.pcm &
arecord $format uplink.pcm
