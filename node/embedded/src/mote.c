/* An agent on its own samples, among field nodes that come and go. It follows the rules of
 * node/difflms_node/field, and answers node/difflms_node/motes/conversation.py. */
#include "bits.h"
#include "difflms.h"
#include "protocol.h"

/* An estimate with this many samples behind it is as good as any other. */
#define SEASONED 1000

/* A sample's size is x.x + d^2. One that has this many times the recent peak is wild, unless
 * there are more than WILD_RUN such in a row: then the data have changed. */
#define WILD_RATIO 400.0f
#define WILD_RUN 8
#define PEAK_DECAY 0.999f

/* A step diverges if it makes the squared error grow to this many times that peak. */
#define DIVERGENCE_RATIO 1e12f

#define PSI_HEAD_BYTES 12

/* Writes the card, but for its tag, as a reply's body. Returns its end, or NULL if too long. */
static uint8_t *write_card(difflms_mote *mote)
{
    const difflms_mote_settings *settings = mote->settings;
    const char *const texts[] = {
        settings->name, settings->target, settings->features,
#ifdef DIFFLMS_RULE
        DIFFLMS_SIGNATURE,
#endif
    };
    uint8_t *at = mote->payload + REPLY_HEAD_BYTES + 4;
    *at++ = (uint8_t)settings->rule;
    *at++ = settings->intercept;
    for (size_t k = 0; k < sizeof texts / sizeof *texts; k++) {
        const char *text = texts[k];
        if (text == NULL) return NULL;
        do {
            if (at == mote->payload + sizeof mote->payload) return NULL;
        } while ((*at++ = (uint8_t)*text++) != 0);
    }
    return at;
}

bool difflms_mote_start(difflms_mote *mote, const difflms_mote_settings *settings)
{
    difflms_config *config = &mote->config;
    for (size_t k = 0; k < sizeof *mote; k++) ((uint8_t *)mote)[k] = 0;
    mote->settings = settings;

    const uint8_t *const end = write_card(mote);
    if (end == NULL || !(settings->step_size > 0)) return false;
    /* The tag is a hash (FNV-1a), so that it survives a reset, and changes with the card. */
    mote->tag = UINT32_C(2166136261);
    for (const uint8_t *at = mote->payload; at < end; at++)
        mote->tag = (mote->tag ^ *at) * UINT32_C(16777619);

    config->dimension = 1u + settings->intercept;
    for (const char *at = settings->features; *at != 0; at++) config->dimension += *at == ',';
    config->rule = settings->rule;
    config->step_size = settings->step_size;
    config->round_length = 1;
    config->neighbours = DIFFLMS_NEIGHBOURS;
    config->self_weight = 1;
    for (size_t l = 0; l < DIFFLMS_NEIGHBOURS; l++) config->links[l].weight = 1;
    /* Nothing goes stale by itself: difflms_mote_step empties each slot once it is combined. */
    config->stale_after = DIFFLMS_NEVER;
#ifdef DIFFLMS_RULE
    if (settings->intercept != DIFFLMS_INTERCEPT) return false;
    if (settings->neighbours > 0) config->neighbours = settings->neighbours;
    if (settings->patience > 0) config->stale_after = settings->patience;
    for (size_t l = 0; l < DIFFLMS_NEIGHBOURS; l++) config->links[l].sender = (uint32_t)l + 1;
    config->out_degree = (uint32_t)config->neighbours;
    config->key = settings->key;
#endif
    if (!difflms_start(&mote->agent, config)) return false;
    /* Set only now, this leaves out empty slots, without making the mote wait to join. */
    config->restarted = true;
    return true;
}

/* Whether to learn from a sample of this size. */
static bool passes_guard(difflms_mote *mote, float size)
{
    if (!is_finite(size)) return false;
    const bool wild =
        !mote->settings->unguarded && mote->wild_run < WILD_RUN && size > WILD_RATIO * mote->peak;
    /* The first sample is not learnt from, since nothing can vouch for it, but it sets the scale. */
    if (wild && mote->peak > 0) {
        mote->wild_run++;
        mote->wild++;
        return false;
    }
    mote->wild_run = 0;
    mote->peak *= PEAK_DECAY;
    if (size > mote->peak) mote->peak = size;
    return !wild;
}

#ifndef DIFFLMS_RULE

bool difflms_mote_step(difflms_mote *mote, const float *features, float d)
{
    difflms_agent *agent = &mote->agent;
    const size_t dimension = mote->config.dimension;
    float x[DIFFLMS_M], size = d * d;
    if (mote->diverged) return false;

    bool usable = features != NULL;
    if (usable) {
        for (size_t m = 0; m < dimension; m++) {
            x[m] = m == 0 && mote->settings->intercept ? 1 : *features++;
            size += x[m] * x[m];
        }
        usable = passes_guard(mote, size);
    }
    mote->diverged = !difflms_adapt(agent, 0, usable ? x : NULL, d);
    if (usable) {
        for (size_t m = 0; m < dimension; m++) d -= x[m] * agent->psi[m];
        if (d * d > DIVERGENCE_RATIO * mote->peak && d * d >= agent->error * agent->error)
            mote->diverged = true;
        if (mote->experience < UINT32_MAX) mote->experience++;
    }
    if (mote->diverged) return false;

    difflms_combine(agent, 0);
    /* Counted again and again, a slow neighbour's psi would hold a fast mote back. */
    for (size_t l = 0; l < mote->config.neighbours; l++) agent->mailbox[l].heard = false;
    mote->samples++;
    return true;
}

/* Takes a neighbour's psi, unless it is the last one again. One that is `joining` starts from it. */
static bool take(difflms_mote *mote, size_t neighbour, const uint8_t *body, bool joining)
{
    difflms_slot *slot = &mote->agent.mailbox[neighbour];
    if (get32(body + 4) == slot->iteration) return false;
    for (size_t m = 0; m < mote->config.dimension; m++) {
        const float value = slot->psi[m] = get_float(body + PSI_HEAD_BYTES + 4 * m);
        if (joining) mote->agent.w[m] = mote->agent.psi[m] = mote->agent.estimate[m] = value;
    }
    slot->iteration = get32(body + 4);
    slot->heard = !joining;
    return true;
}

#define LENGTH(mote) ((mote)->config.dimension)
#define SAID(mote) ((mote)->agent.psi)
/* A node takes a psi only under a new stamp, so this is all that sending less often needs. */
#define SAID_AT(mote) ((mote)->samples - (mote)->samples % (mote)->agent.send_every)

#else

static bool all_finite(const float *values, size_t count)
{
    while (count > 0 && is_finite(values[count - 1])) count--;
    return count == 0;
}

static void say(difflms_mote *mote, const float *psi)
{
    for (size_t m = 0; m < DIFFLMS_LENGTH; m++) mote->said[m] = psi[m];
    mote->said_at = 1 + (mote->said_at > mote->samples ? mote->said_at : mote->samples);
}

bool difflms_mote_step(difflms_mote *mote, const float *features, float d)
{
    difflms_agent *agent = &mote->agent;
    float x[DIFFLMS_M];
    if (mote->diverged) return false;

    bool usable = features != NULL;
    if (usable) {
        d = difflms_scale(features, d, x);
        float size = d * d;
        for (size_t m = 0; m < DIFFLMS_M; m++) size += x[m] * x[m];
        usable = passes_guard(mote, size);
    }
    const bool speaks = difflms_adapt(agent, mote->samples, usable ? x : NULL, d);
    difflms_combine(agent, mote->samples);
    mote->diverged = !all_finite(agent->psi, DIFFLMS_LENGTH) || !all_finite(agent->estimate, DIFFLMS_M);
    if (usable) {
        /* Only the estimate tells what a step did, for psi may hold anything. */
        for (size_t m = 0; m < DIFFLMS_M; m++) d -= x[m] * agent->estimate[m];
        if (d * d > DIVERGENCE_RATIO * mote->peak && d * d >= agent->error * agent->error)
            mote->diverged = true;
        if (mote->experience < UINT32_MAX) mote->experience++;
    }
    if (mote->diverged) return false;

    if (speaks) say(mote, agent->psi);
    /* The last message of a rule that may be silent stands. Any other counts once. */
    for (size_t l = 0; l < DIFFLMS_NEIGHBOURS && !DIFFLMS_SELECTIVE; l++)
        agent->mailbox[l].heard = false;
    mote->samples++;
    return true;
}

static bool take(difflms_mote *mote, size_t neighbour, const uint8_t *body, bool joining)
{
    difflms_agent *agent = &mote->agent;
    difflms_slot *slot = &agent->mailbox[neighbour];
    if (get32(body + 4) == mote->stamps[neighbour]) return false;
    mote->stamps[neighbour] = get32(body + 4);
    for (size_t l = 0; l < DIFFLMS_NEIGHBOURS && joining; l++) agent->mailbox[l].heard = false;
    for (size_t m = 0; m < DIFFLMS_LENGTH; m++)
        slot->psi[m] = get_float(body + PSI_HEAD_BYTES + 4 * m);
    slot->iteration = mote->samples;
    slot->heard = slot->unread = true;
    if (joining) {
        agent->tries_to_join = 1;
        difflms_combine(agent, mote->samples);
        slot->heard = DIFFLMS_SELECTIVE;
        say(mote, slot->psi);
    }
    return true;
}

#define LENGTH(mote) DIFFLMS_LENGTH
#define SAID(mote) ((mote)->said)
#define SAID_AT(mote) ((mote)->said_at)

#endif

/* A green estimate is still near zero, and would drag the others back. So a green psi is left
 * out, and a mote whose own estimate is green starts again from its neighbour's. */
static void hear(difflms_mote *mote, size_t neighbour, const uint8_t *body)
{
    const uint32_t experience = get32(body + 8), ours = mote->experience;
    const uint32_t best = experience > ours ? experience : ours;
    const uint32_t enough = best > 4 * SEASONED ? SEASONED : (best + 3) / 4;
#ifdef DIFFLMS_RULE
    mote->agent.mailbox[neighbour].arrival = mote->samples;
#endif
    if (experience == 0 || experience < enough) return;

    /* However long a reset mote has been alone, it has learnt only what its own sensor shows. */
    const bool joining = ours < enough || (!mote->acquainted && ours < experience);
    if (!take(mote, neighbour, body, joining)) return;
    mote->experience = best;
    mote->acquainted = true;
}

size_t difflms_mote_answer(difflms_mote *mote, size_t neighbour, const uint8_t *request,
                           size_t length)
{
    const size_t values = LENGTH(mote);
    uint8_t *const reply = mote->payload, *end = reply + REPLY_HEAD_BYTES;
    if (length < REQUEST_HEAD_BYTES || request[1] & (QUIET | REPLY)) return 0;
    const uint8_t *const body = request + REQUEST_HEAD_BYTES;

    reply[0] = request[0];
    reply[1] = request[1] | REPLY;
    if (request[1] != EXCHANGE || neighbour >= mote->config.neighbours) {
        reply[2] = REFUSED;
    } else if (length != REQUEST_HEAD_BYTES + PSI_HEAD_BYTES + 4 * values ||
               get32(body) != mote->tag) {
        reply[2] = INTRODUCING;
        difflms_put32(end, mote->tag);
        end = write_card(mote);
    } else if (mote->diverged) {
        reply[2] = DIVERGED;
    } else {
        hear(mote, neighbour, body);
        reply[2] = DONE;
        end = difflms_put32(end, SAID_AT(mote));
        end = difflms_put32(end, mote->experience);
        end = difflms_put32(end, mote->wild);
        end = difflms_put_floats(end, SAID(mote), values);
    }
    return difflms_frame(reply, (size_t)(end - reply), mote->reply);
}
