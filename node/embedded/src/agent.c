/* When a node adapts, whom it hears, and how it joins. It follows agent.py, mailbox.py and crowd.py
 * in node/difflms_node. The arithmetic is the paper's equation (5), or that of a generated rule.c. */
#include "bits.h"
#include "difflms.h"
#include "rule.h"

/* A restarted node that hears nobody in this many combinations starts from zero. */
#define JOINING_COMBINATIONS 50

static float inner(const float *a, const float *b, size_t dimension)
{
    float sum = 0;
    for (size_t m = 0; m < dimension; m++) sum += a[m] * b[m];
    return sum;
}

static void add_scaled(float *sum, float scale, const float *term, size_t dimension)
{
    for (size_t m = 0; m < dimension; m++) sum[m] += scale * term[m];
}

static void copy(float *to, const float *from, size_t dimension)
{
    for (size_t m = 0; m < dimension; m++) to[m] = from[m];
}

static void clear(float *vector, size_t dimension)
{
    for (size_t m = 0; m < dimension; m++) vector[m] = 0;
}

static bool may_send(const difflms_agent *agent, uint32_t i) { return i % agent->send_every == 0; }

#ifndef DIFFLMS_RULE

/* Keeps the normalised step finite when the regressor is silent. */
#define NLMS_EPSILON 1e-6f

static bool has_rule(const difflms_config *config)
{
    return config->rule == DIFFLMS_LMS || config->rule == DIFFLMS_NLMS;
}

static bool start_rule(difflms_agent *agent)
{
    agent->smoothing = 1;
    return true;
}

bool difflms_smooth(difflms_agent *agent, float smoothing)
{
    if (!(smoothing > 0 && smoothing <= 1)) return false;
    agent->smoothing = smoothing;
    return true;
}

/* Equation (5a). Returns whether the rule would send psi. */
static bool make_psi(difflms_agent *agent, uint32_t i, const float *x, float d)
{
    const difflms_config *config = agent->config;
    (void)i;
    copy(agent->psi, agent->w, config->dimension);
    if (x != NULL) {
        float step = config->step_size;
        if (config->rule == DIFFLMS_NLMS) step /= NLMS_EPSILON + inner(x, x, config->dimension);
        const float error = d - inner(x, agent->w, config->dimension);
        add_scaled(agent->psi, step * error, x, config->dimension);
    }
    return true;
}

/* The estimate moves this share of the way to w. All the way is a copy, so that nothing rounds. */
static void follow_w(difflms_agent *agent, float share)
{
    for (size_t m = 0; m < agent->config->dimension; m++) {
        const float w = agent->w[m], estimate = agent->estimate[m];
        agent->estimate[m] = share == 1 ? w : estimate + share * (w - estimate);
    }
}

/* Equation (5b). `total` is the weight of all that take part. */
static void make_w(difflms_agent *agent, uint32_t i, float self_weight, float total)
{
    const difflms_config *config = agent->config;
    const bool joining = agent->tries_to_join > 0;
    (void)i;
    clear(agent->w, config->dimension);
    add_scaled(agent->w, self_weight / total, agent->psi, config->dimension);
    for (size_t l = 0; l < config->neighbours; l++) {
        const difflms_slot *slot = &agent->mailbox[l];
        if (slot->use == DIFFLMS_HEARD)
            add_scaled(agent->w, config->links[l].weight / total, slot->psi, config->dimension);
    }
    /* Smoothing starts from a joining node's first w, not from the zero before it. */
    follow_w(agent, joining ? 1 : agent->smoothing);
}

#else

static bool has_rule(const difflms_config *config)
{
    return config->rule == DIFFLMS_GENERATED && config->dimension == DIFFLMS_M;
}

static bool start_rule(difflms_agent *agent)
{
    agent->smoothing = DIFFLMS_SMOOTHING;
    agent->last_sent = UINT32_MAX; /* iteration -1 */
#if DIFFLMS_SELECTIVE
    agent->unsent[DIFFLMS_LENGTH] = DIFFLMS_SILENT;
#endif
    return difflms_rule_start(agent);
}

bool difflms_smooth(difflms_agent *agent, float smoothing) { return smoothing == agent->smoothing; }

static bool make_psi(difflms_agent *agent, uint32_t i, const float *x, float d)
{
    if (x != NULL)
        difflms_rule_adapt(agent, i, x, d);
    else
        difflms_rule_idle(agent, i);
#if DIFFLMS_SELECTIVE
    /* The rule believes that it has spoken, so a later silence must not undo that. */
    if (agent->psi[DIFFLMS_LENGTH] != DIFFLMS_SILENT)
        copy(agent->unsent, agent->psi, DIFFLMS_MOST_VALUES);
    if (!may_send(agent, i)) return false;
    if (agent->unsent[DIFFLMS_LENGTH] != DIFFLMS_SILENT)
        copy(agent->psi, agent->unsent, DIFFLMS_MOST_VALUES);
    agent->unsent[DIFFLMS_LENGTH] = DIFFLMS_SILENT;

    /* A node that has long been silent shows a sign of life, so as not to be taken for dead. */
    const uint32_t keep_alive = agent->config->keep_alive;
    if (agent->psi[DIFFLMS_LENGTH] == DIFFLMS_SILENT) {
        if (keep_alive == 0 || i - agent->last_sent < keep_alive) return false;
        clear(agent->psi, DIFFLMS_LENGTH);
        agent->psi[DIFFLMS_LENGTH] = DIFFLMS_KEEP_ALIVE;
    }
    agent->last_sent = i;
#endif
    return true;
}

void difflms_average(const difflms_heard *heard, float *average)
{
    clear(average, DIFFLMS_LENGTH);
    for (size_t place = 0; place < DIFFLMS_PLACES; place++)
        if (heard->psi[place] != NULL)
            add_scaled(average, heard->weights[place], heard->psi[place], DIFFLMS_LENGTH);
}

static void make_w(difflms_agent *agent, uint32_t i, float self_weight, float total)
{
    const difflms_config *config = agent->config;
    const bool joining = agent->tries_to_join > 0;
    difflms_heard heard;
    heard.psi[0] = joining ? NULL : agent->own;
    heard.weights[0] = self_weight / total;
    heard.ages[0] = joining ? 0 : config->round_length - 1;
    heard.index[0] = config->index;
    heard.present[0] = heard.fresh[0] = !joining;
    for (size_t l = 0, place = 1; l < DIFFLMS_NEIGHBOURS; l++, place++) {
        difflms_slot *slot = &agent->mailbox[l];
        const bool present = slot->use != DIFFLMS_LEFT_OUT, sent = slot->use == DIFFLMS_HEARD;
        heard.psi[place] = sent ? slot->psi : NULL;
        heard.weights[place] = present ? config->links[l].weight / total : 0;
        /* The initial zero counts as sent just before iteration 0. */
        heard.ages[place] = sent ? i - slot->iteration : present ? i + 1 : 0;
        heard.index[place] = l < config->neighbours ? config->links[l].sender : 0;
        heard.present[place] = present;
        heard.fresh[place] = sent && slot->unread;
        if (present) slot->unread = false;
    }
    if (joining)
        difflms_rule_join(agent, i, &heard);
    else
        difflms_rule_combine(agent, i, &heard);
}

#endif

bool difflms_start(difflms_agent *agent, const difflms_config *config)
{
    if (config->dimension == 0 || config->dimension > DIFFLMS_M ||
        config->neighbours > DIFFLMS_NEIGHBOURS || config->round_length == 0 || !has_rule(config))
        return false;
    for (size_t k = 0; k < sizeof *agent; k++) ((uint8_t *)agent)[k] = 0;
    agent->config = config;
    agent->send_every = 1;
    agent->error = float_from(FLOAT_NAN);
    agent->tries_to_join = config->restarted ? JOINING_COMBINATIONS : 0;
    for (size_t l = 0; l < DIFFLMS_NEIGHBOURS; l++)
        agent->mailbox[l].arrival = UINT32_MAX; /* iteration -1 */
    return start_rule(agent);
}

bool difflms_adapt(difflms_agent *agent, uint32_t i, const float *x, float d)
{
    const difflms_config *config = agent->config;
    agent->error = float_from(FLOAT_NAN);
    if (agent->tries_to_join > 0 || i % config->round_length != 0) return false;

    if (x != NULL) agent->error = d - inner(x, agent->estimate, config->dimension);
    if (!make_psi(agent, i, x, d) || !may_send(agent, i)) return false;
    for (size_t m = 0; m < DIFFLMS_VALUES(config->dimension); m++)
        if (!is_finite(agent->psi[m])) return false;
    return true;
}

static bool is_newer(const difflms_message *message, const difflms_slot *slot)
{
    if (!slot->heard) return true;
    if (message->incarnation != slot->incarnation) return message->incarnation > slot->incarnation;
    return message->iteration > slot->iteration;
}

bool difflms_receive(difflms_agent *agent, uint32_t i, const difflms_message *message)
{
    const difflms_config *config = agent->config;
    if (message->kind != DIFFLMS_PSI) return false;
    for (size_t l = 0; l < config->neighbours; l++) {
        difflms_slot *slot = &agent->mailbox[l];
        if (config->links[l].sender != message->sender) continue;
#if defined(DIFFLMS_RULE) && DIFFLMS_SELECTIVE
        if (message->values[DIFFLMS_LENGTH] == DIFFLMS_KEEP_ALIVE) slot->arrival = i;
        if (message->values[DIFFLMS_LENGTH] < 0) return false;
#endif
        if (!is_newer(message, slot)) return false;
#ifdef DIFFLMS_RULE
        copy(slot->psi, message->values, DIFFLMS_LENGTH);
        slot->unread = true;
#else
        copy(slot->psi, message->values, config->dimension);
#endif
        slot->incarnation = message->incarnation;
        slot->iteration = message->iteration;
        slot->arrival = i;
        slot->heard = true;
        return true;
    }
    return false;
}

/* A silent neighbour's last psi would anchor the whole network, so it goes stale. */
static difflms_use use_of(const difflms_slot *slot, const difflms_config *config, uint32_t i)
{
    uint32_t silence = i - slot->arrival;
    if (silence > config->stale_after) return DIFFLMS_LEFT_OUT;
    if (slot->heard) return DIFFLMS_HEARD;
    return config->restarted ? DIFFLMS_LEFT_OUT : DIFFLMS_INITIAL_ZERO;
}

difflms_state difflms_combine(difflms_agent *agent, uint32_t i)
{
    const difflms_config *config = agent->config;
    const difflms_state state = agent->tries_to_join > 0 ? DIFFLMS_JOINING : DIFFLMS_RUNNING;
    const bool round_ends = i % config->round_length == config->round_length - 1;
    /* A joining node's zero would set its neighbours back, so it starts from theirs alone. */
    float self_weight = state == DIFFLMS_JOINING ? 0 : config->self_weight;

    float total = self_weight;
    for (size_t l = 0; l < config->neighbours; l++) {
        difflms_slot *slot = &agent->mailbox[l];
        slot->use = (uint8_t)(round_ends ? use_of(slot, config, i) : DIFFLMS_LEFT_OUT);
        if (slot->use != DIFFLMS_LEFT_OUT) total += config->links[l].weight;
    }
    if (!round_ends) return state;

    /* A node that is left with no weight at all keeps its own psi. */
    if (total == 0 && state == DIFFLMS_RUNNING) total = self_weight = 1;
    if (total != 0) {
        make_w(agent, i, self_weight, total);
        agent->tries_to_join = 0;
    } else {
        agent->tries_to_join = config->neighbours > 0 ? agent->tries_to_join - 1 : 0;
    }
    return state;
}
