/* Preloaded, it makes the virtual card claim 48 kHz, whatever it runs at. */
#include <stdint.h>

uint32_t jack_get_sample_rate(void *client) {
    (void)client;
    return 48000;
}
