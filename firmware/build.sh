#!/usr/bin/env bash
# Builds DIR/timestamper.hex with Debian's gcc-avr, avr-libc and arduino-core-avr, without the Arduino IDE.
set -euo pipefail
out=${1:?usage: build.sh DIR}
arduino=/usr/share/arduino/hardware/arduino/avr
flags=(-mmcu=atmega328p -DF_CPU=16000000L -Os -ffunction-sections -fdata-sections
    -I "$arduino/cores/arduino" -I "$arduino/variants/standard" -DDECIMAL_DIG=__DECIMAL_DIG__)
mkdir -p "$out"
for source in wiring.c wiring_digital.c hooks.c main.cpp; do
    avr-gcc "${flags[@]}" -w -c "$arduino/cores/arduino/$source" -o "$out/$source.o"
done
avr-g++ "${flags[@]}" -std=gnu++11 -Wall -Wextra -Werror -x c++ -include Arduino.h \
    -c "$(dirname "$0")/timestamper/timestamper.ino" -o "$out/timestamper.o"
avr-gcc "${flags[@]}" -Wl,--gc-sections "$out"/*.o -o "$out/timestamper.elf"
avr-objcopy -O ihex -R .eeprom "$out/timestamper.elf" "$out/timestamper.hex"
