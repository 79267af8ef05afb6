# Runs in the guest, in the IVS's state folder: plays the far end of the sound card, and triggers a call.
while [ ! -S ivs.sock ]; do sleep 0.2; done
format="-q -D plughw:Loopback,1 -t raw -f S16_LE -r 8000 -c 1"
aplay $format downlink.pcm &
arecord $format uplink.pcm &
ecall-ivs trigger --automatic
wait
