/* A mote that runs this project's rule on its own samples, beside a field node of the same rule.
 * To make it yours, write `sense`. `difflms firmware --force` leaves this file as it is.
 */
#include "board.h"
#include "difflms.h"

enum { FEATURES = DIFFLMS_M - DIFFLMS_INTERCEPT };

static const difflms_mote_settings settings = {
    .name = DIFFLMS_NAME,
    .target = DIFFLMS_TARGET,
    .features = DIFFLMS_FEATURES,
    .intercept = DIFFLMS_INTERCEPT,
    .rule = DIFFLMS_GENERATED,
    .step_size = DIFFLMS_STEP_SIZE,
    .neighbours = 1,
    .patience = DIFFLMS_PATIENCE,
    .key = 1, /* If the rule draws, take another for each mote and each start. */
};

/* Uniform from -1 to 1, by xorshift. */
static float draw(void)
{
    static uint32_t state = 1;
    state ^= state << 13;
    state ^= state >> 17;
    state ^= state << 5;
    return (float)state / 2147483648.0f - 1;
}

/* Fills in the raw readings of DIFFLMS_FEATURES, and returns that of the target.
 *
 * These are made up. The coefficients are 0.5, -0.25, 0.5 and so on, and only the first half of
 * them is excited, so that the mote needs its neighbour for the rest. */
static float sense(float *features)
{
    float target = 0.01f * draw();
    for (int m = 0; m < FEATURES; m++) {
        features[m] = 2 * m < FEATURES ? draw() : 0;
        target += features[m] * (m % 2 ? -0.25f : 0.5f);
    }
#ifdef DIFFLMS_CENTRES
    /* The mote standardises its readings, so give these the scenario's units. */
    static const float centres[] = DIFFLMS_CENTRES, scales[] = DIFFLMS_SCALES;
    for (int m = 0; m < FEATURES; m++) features[m] = centres[m] + scales[m] * features[m];
    target = centres[FEATURES] + scales[FEATURES] * target;
#endif
    return target;
}

int main(void)
{
    static difflms_mote mote;
    static difflms_deframer line;
    if (!difflms_mote_start(&mote, &settings)) return 1;
    difflms_send_every(&mote.agent, DIFFLMS_SEND_EVERY);
    board_start();
    board_start_ticks(DIFFLMS_PERIOD_MS);

    for (;;) {
        const int event = board_wait();
        if (event == BOARD_TICK) {
            float features[FEATURES];
            const float target = sense(features);
            /* The result is in mote.agent.estimate, and difflms_predict uses it. */
            difflms_mote_step(&mote, features, target);
        } else {
            const size_t heard = difflms_deframe(&line, (uint8_t)event);
            const size_t length = difflms_mote_answer(&mote, 0, line.payload, heard);
            if (length > 0) board_write(mote.reply, length);
        }
    }
}
