// Motes that send in every 20th step. Prints the stamps of the radio's packets, and their settings.
#include <DiffusionLMS.h>

static void send(const uint8_t *packet, size_t length);
static size_t receive(uint8_t *, size_t) { return 0; }

static Stream line;
static DifflmsMote mote(line);
static DifflmsRadio radio(send, receive);

static void send(const uint8_t *packet, size_t length)
{
    difflms_message message;
    if (difflms_decode(packet, length, 7, radio.config.dimension, &message) == DIFFLMS_SOUND)
        printf("%u ", (unsigned)message.iteration);
}

int main()
{
#ifndef DIFFLMS_RULE
    mote.settings = {"a", "y", "x", false, DIFFLMS_LMS, 0.1f, false};
    radio.config.dimension = 1;
    radio.config.step_size = 0.1f;
    mote.sendEvery(20);
    radio.sendEvery(20);
#endif
    if (!mote.begin() || !radio.begin(7, 0, 0, false)) return 2;
    for (int i = 0; i < 50; i++) radio.step(nullptr, 0);
    printf("stale after %u, mote %u\n", (unsigned)radio.config.stale_after,
           (unsigned)mote.state().agent.send_every);
}
