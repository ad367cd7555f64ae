#!/bin/sh
# A PulseAudio server with no hardware, for the tests of --audio. It listens at FOLDER/socket.
folder=${1:?usage: sound_server.sh FOLDER}
HOME=$folder XDG_RUNTIME_DIR=$folder XDG_CONFIG_HOME=$folder exec pulseaudio -n \
    --daemonize=no --exit-idle-time=-1 --disable-shm=yes --use-pid-file=no --log-level=error \
    -L "module-native-protocol-unix auth-anonymous=1 socket=$folder/socket"
