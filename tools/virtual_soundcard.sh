#!/bin/sh
# Run a command with a private four-channel, 48 kHz sound card that records what is played on it.
#   tools/virtual_soundcard.sh puaclms devices
# Needs Debian's pulseaudio, pulseaudio-utils, libasound2-plugins and libportaudio2.
# The command finds the sound server's process id in SOUNDCARD_PID.
set -eu
home=$(mktemp -d)
echo 'autospawn = no' >"$home/client.conf"
printf '%s\n' 'pcm.!default { type pulse }' 'ctl.!default { type pulse }' >"$home/asound.conf"
export PULSE_SERVER="unix:$home/socket" PULSE_COOKIE="$home/cookie"
export PULSE_CLIENTCONFIG="$home/client.conf" ALSA_CONFIG_PATH="$home/asound.conf"

# The channels are in ALSA's order; in any other, the server would mix them.
card="sink_name=card format=float32le rate=48000 channels=4 norewinds=1"
card="$card channel_map=front-left,front-right,rear-left,rear-right"
HOME=$home XDG_RUNTIME_DIR=$home XDG_CONFIG_HOME=$home pulseaudio -n --daemonize=no \
    --exit-idle-time=-1 --use-pid-file=no --disable-shm=yes --realtime=no --high-priority=no \
    -L "module-native-protocol-unix socket=$home/socket auth-cookie=$home/cookie" \
    -L "module-null-sink $card" >"$home/log" 2>&1 &
export SOUNDCARD_PID=$!
trap 'kill -KILL $SOUNDCARD_PID 2>/dev/null || true; rm -rf "$home"' EXIT
trap 'exit 130' INT TERM

for _ in $(seq 200); do
    if pactl set-default-source card.monitor 2>/dev/null; then
        "$@"
        exit
    fi
    sleep 0.05
done
cat "$home/log" >&2
exit 1
