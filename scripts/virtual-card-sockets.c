// Two pass-through JACK clients that stand in for the virtual card's sockets (see virtual-card.sh).
// Their names end in "system" so that programs looking for system:playback_* find them too.
#include <jack/jack.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>
typedef struct { jack_client_t *client; jack_port_t *in[32], *out[32]; } Side;
static int channels;
static int pass(jack_nframes_t n, void *arg) {
    Side *s = arg;
    for (int c = 0; c < channels; c++)
        memcpy(jack_port_get_buffer(s->out[c], n), jack_port_get_buffer(s->in[c], n), n * sizeof(float));
    return 0;
}
static void gone(void *arg) { _exit(0); }
static jack_port_t *add(Side *s, const char *stem, int c, int flags) {
    char name[32];
    snprintf(name, sizeof name, "%s_%d", stem, c + 1);
    return jack_port_register(s->client, name, JACK_DEFAULT_AUDIO_TYPE, flags, 0);
}
static void start(Side *s, const char *name, const char *in, const char *out) {
    if (!(s->client = jack_client_open(name, JackNoStartServer, NULL))) exit(1);
    for (int c = 0; c < channels; c++) {
        s->in[c] = add(s, in, c, JackPortIsInput);
        s->out[c] = add(s, out, c, JackPortIsOutput);
    }
    jack_set_process_callback(s->client, pass, s);
    jack_on_shutdown(s->client, gone, NULL);
    if (jack_activate(s->client)) exit(1);
}
int main(int argc, char **argv) { /* CHANNELS WIRING READY_FILE */
    static Side speaker, mic;
    if ((channels = atoi(argv[1])) > 32) return 1;
    start(&speaker, "speaker-system", "playback", "sound");
    start(&mic, "mic-system", "air", "capture");
    for (int c = 0; c < channels && !strcmp(argv[2], "loop"); c++)
        jack_connect(mic.client, jack_port_name(speaker.out[c]), jack_port_name(mic.in[c]));
    fclose(fopen(argv[3], "w"));
    for (;;) pause();
}
