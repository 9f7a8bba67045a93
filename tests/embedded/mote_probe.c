/* A mote that the tests move one call at a time. Each line in gets one line out.
 *
 *   start NAME TARGET FEATURES INTERCEPT RULE STEP UNGUARDED SMOOTHING   (a TARGET of - is "")
 *   every N
 *   step COUNT D X...          whether it went on, and then the estimate
 *   line NEIGHBOUR xHEX        what it sends back, in hex
 */
#include <stdio.h>
#include <string.h>

#include "difflms.h"

static difflms_mote mote;

static void start(void)
{
    static char name[1000], target[1000], features[1000];
    static difflms_mote_settings settings = {.name = name, .features = features};
    int intercept, rule, unguarded;
    float smoothing;
    if (scanf("%999s %999s %999s %d %d %f %d %f", name, target, features, &intercept, &rule,
              &settings.step_size, &unguarded, &smoothing) != 8)
        return;
    settings.target = strcmp(target, "-") == 0 ? "" : target;
    settings.intercept = intercept;
    settings.rule = (difflms_rule)rule;
    settings.unguarded = unguarded;
    printf("%d", difflms_mote_start(&mote, &settings) && difflms_smooth(&mote.agent, smoothing));
}

static void step(void)
{
    size_t count;
    float d, x[DIFFLMS_M];
    if (scanf("%zu %f", &count, &d) != 2) return;
    for (size_t m = 0; m < count; m++)
        if (scanf("%f", &x[m]) != 1) return;
    printf("%d", difflms_mote_step(&mote, count > 0 ? x : NULL, d));
    for (size_t m = 0; m < mote.config.dimension; m++) printf(" %.9g", mote.agent.estimate[m]);
}

static void line(void)
{
    static difflms_deframer deframer;
    static char hex[1 << 16];
    size_t neighbour;
    unsigned byte;
    if (scanf("%zu %65535s", &neighbour, hex) != 2) return;
    for (const char *at = hex + 1; sscanf(at, "%2x", &byte) == 1; at += 2) {
        const size_t heard = difflms_deframe(&deframer, (uint8_t)byte);
        const size_t length = difflms_mote_answer(&mote, neighbour, deframer.payload, heard);
        for (size_t k = 0; k < length; k++) printf("%02x", mote.reply[k]);
    }
}

int main(void)
{
    char job[8];
    while (scanf("%7s", job) == 1) {
        if (strcmp(job, "start") == 0) start();
        unsigned every;
        if (strcmp(job, "every") == 0 && scanf("%u", &every) == 1)
            difflms_send_every(&mote.agent, every);
        if (strcmp(job, "step") == 0) step();
        if (strcmp(job, "line") == 0) line();
        putchar('\n');
        fflush(stdout);
    }
    return 0;
}
