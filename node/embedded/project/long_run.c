/* A whole network of agents, for `difflms firmware` to see what float32 costs a rule. It reads the
 * file that firmware/long_run.py writes, and prints the MSD of the last quarter in dB.
 *
 * With -DWIDE the very same agent and rule compute in float64. */
#include <math.h>
#include <stdio.h>
#include <stdlib.h>

#include "bits.h"

#ifdef WIDE
#define float double
#define is_finite(value) isfinite(value)
#endif

#include "agent.c"
#include RULE

#define ROW (DIFFLMS_M + 2)

typedef struct {
    difflms_config config;
    difflms_agent agent;
    bool counted;
    size_t rows;
    uint32_t sample_every, delays[DIFFLMS_NEIGHBOURS];
    double reference[DIFFLMS_M], *samples;
    difflms_message *sent; /* those still on their way, by iteration; a tick stands for none */
} member;

static FILE *network;

static double read_number(void)
{
    double number;
    if (fread(&number, sizeof number, 1, network) != 1) exit(2);
    return number;
}

static void *cleared(size_t count, size_t size)
{
    void *memory = calloc(count + 1, size);
    if (memory == NULL) exit(3);
    return memory;
}

static void read_member(member *node, difflms_config config, size_t depth)
{
    config.step_size = (float)read_number();
    config.self_weight = (float)read_number();
    config.out_degree = (uint32_t)read_number();
    node->counted = read_number() != 0;
    node->sample_every = (uint32_t)read_number();
    config.key = (uint64_t)read_number() << 32;
    config.key |= (uint64_t)read_number();
    config.neighbours = (size_t)read_number();
    node->rows = (size_t)read_number();
    for (size_t l = 0; l < config.neighbours; l++) {
        config.links[l].sender = (uint32_t)read_number();
        config.links[l].weight = (float)read_number();
        node->delays[l] = (uint32_t)read_number();
    }
    for (size_t m = 0; m < DIFFLMS_M; m++) node->reference[m] = read_number();
    node->samples = cleared(node->rows * ROW, sizeof(double));
    for (size_t k = 0; k < node->rows * ROW; k++) node->samples[k] = read_number();
    node->sent = cleared(depth, sizeof(difflms_message));
    node->config = config;
    if (!difflms_start(&node->agent, &node->config)) exit(4);
}

static void adapt_member(member *node, uint32_t i, difflms_message *message)
{
    float x[DIFFLMS_M], d = 0;
    const bool has_sample = node->rows > 0 && i % node->sample_every == 0;
    if (has_sample) {
        const uint64_t word = mixed(((uint64_t)node->config.index << 32 | i) * GAMMA + GAMMA);
        const double *row = node->samples + (uint32_t)word % node->rows * ROW;
        const double noise = node->samples[(uint32_t)(word >> 33) % node->rows * ROW + ROW - 1];
        for (size_t m = 0; m < DIFFLMS_M; m++) x[m] = (float)row[m];
        d = (float)(row[DIFFLMS_M] + (word >> 32 & 1 ? noise : -noise));
    }
    const bool speaks = difflms_adapt(&node->agent, i, has_sample ? x : NULL, d);
    message->kind = speaks ? DIFFLMS_PSI : DIFFLMS_TICK;
    message->sender = node->config.index;
    message->iteration = i;
    copy(message->values, node->agent.psi, DIFFLMS_MOST_VALUES);
}

int main(int count, char **words)
{
    if (count != 2 || (network = fopen(words[1], "rb")) == NULL) return 2;
    const uint32_t iterations = (uint32_t)read_number();
    const size_t nodes = (size_t)read_number(), depth = (size_t)read_number() + 1;
    difflms_config config = {.dimension = DIFFLMS_M, .rule = DIFFLMS_GENERATED};
    config.stale_after = (uint32_t)read_number();
    config.round_length = (uint32_t)read_number();
    config.keep_alive = (uint32_t)read_number();
    const uint32_t send_every = (uint32_t)read_number();
    member *const all = cleared(nodes, sizeof(member));
    for (; config.index < nodes; config.index++) read_member(all + config.index, config, depth);
    for (size_t k = 0; k < nodes; k++) difflms_send_every(&all[k].agent, send_every);

    double sum = 0, terms = 0;
    for (uint32_t i = 0; i < iterations; i++) {
        for (member *node = all; node < all + nodes; node++)
            adapt_member(node, i, &node->sent[i % depth]);
        for (member *node = all; node < all + nodes; node++) {
            for (size_t l = 0; l < node->config.neighbours; l++) {
                const difflms_message *sent = all[node->config.links[l].sender].sent;
                if (i >= node->delays[l])
                    difflms_receive(&node->agent, i, &sent[(i - node->delays[l]) % depth]);
            }
            difflms_combine(&node->agent, i);
            if (!node->counted || i < iterations / 4 * 3) continue;
            for (size_t m = 0; m < DIFFLMS_M; m++) {
                const double error = node->agent.estimate[m] - node->reference[m];
                sum += error * error;
            }
            terms++;
        }
    }
    printf("%f\n", 10 * log10(sum / terms));
    return 0;
}
