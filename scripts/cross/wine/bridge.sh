#!/bin/bash
# The Linux end of bridge.c.
port=/dev/tcp/127.0.0.1/$1
exec 3<>"$port" 4<>"$port" 5<>"$port" 6<>"$port"

declare -A drives=([C]=$WINEPREFIX/drive_c [Z]=)
words=()
IFS= read -r -d '' -u 3 count
for ((i = 0; i <= count; i++)); do
  IFS= read -r -d '' -u 3 word
  if [[ $word =~ ^(.*)([CZ]):[\\/](.*)$ ]]; then
    # With no colon left, which curl would take for the start of a password.
    word=${BASH_REMATCH[1]}${drives[${BASH_REMATCH[2]}]}/${BASH_REMATCH[3]//\\//}
  fi
  words+=("$word")
done

cd -P "${words[0]}" || exit
name=${words[1]##*[\\/]}
"$(dirname "$0")/linux/${name%.exe}" "${words[@]:2}" <&4 >&5 2>&6 3>&- 4>&- 5>&- 6>&- &
program=$!
exec 4>&- 5>&- 6>&-
# If the Windows end is killed, so is the program.
(read -r -u 3 || kill "$program") 2>/dev/null &
wait "$program"
status=$?
kill $! 2>/dev/null
echo "$status" >&3
