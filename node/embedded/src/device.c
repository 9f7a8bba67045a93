/* The device's side of the serial protocol, which docs/embedded.md specifies. */
#include "bits.h"
#include "difflms.h"
#include "protocol.h"

#ifdef DIFFLMS_RULE
#define VERSION 2
#define CONFIG_BYTES 56
#else
#define VERSION 1
#define CONFIG_BYTES 32
#endif
#define LINK_BYTES 8

/* Each command writes its reply's body at `out` and returns the end, or NULL to refuse. */

static uint8_t *hello(uint8_t *out)
{
    *out++ = VERSION;
    out = difflms_put32(out, DIFFLMS_M | (uint32_t)DIFFLMS_NEIGHBOURS << 16); /* two u16 */
#ifdef DIFFLMS_RULE
    for (const char *at = DIFFLMS_LABEL; *at != 0; at++) *out++ = (uint8_t)*at;
#endif
    return out;
}

static uint8_t *configure(difflms_device *device, const uint8_t *body, size_t length, uint8_t *out)
{
    difflms_config *config = &device->config;
    device->configured = false;
    if (length < CONFIG_BYTES || length > CONFIG_BYTES + LINK_BYTES * DIFFLMS_NEIGHBOURS ||
        (length - CONFIG_BYTES) % LINK_BYTES != 0)
        return NULL;
    device->iteration = 0;
    device->network = get32(body);
    device->sender = get32(body + 4);
    device->incarnation = get32(body + 8);
    config->dimension = body[12] | (size_t)body[13] << 8;
    config->rule = (difflms_rule)body[14];
    config->restarted = body[15] != 0;
    config->stale_after = get32(body + 16);
    config->round_length = get32(body + 20);
    config->step_size = get_float(body + 24);
    config->self_weight = get_float(body + 28);
#ifdef DIFFLMS_RULE
    config->index = get32(body + 32);
    config->out_degree = get32(body + 36);
    config->first = get32(body + 40);
    config->keep_alive = get32(body + 44);
    config->key = get32(body + 48) | (uint64_t)get32(body + 52) << 32;
#endif
    config->neighbours = (length - CONFIG_BYTES) / LINK_BYTES;
    for (size_t l = 0; l < config->neighbours; l++) {
        const uint8_t *link = body + CONFIG_BYTES + LINK_BYTES * l;
        config->links[l].sender = get32(link);
        config->links[l].weight = get_float(link + 4);
    }
    device->configured = difflms_start(&device->agent, config);
    return device->configured ? out : NULL;
}

static uint8_t *adapt(difflms_device *device, const uint8_t *body, size_t length, uint8_t *out)
{
    const size_t dimension = device->config.dimension;
    const bool has_sample = length == 4 + 4 * (dimension + 1);
    float x[DIFFLMS_M], d = 0;
    if (!has_sample && length != 4) return NULL;
    device->iteration = get32(body);
    if (has_sample) {
        for (size_t m = 0; m < dimension; m++) x[m] = get_float(body + 4 + 4 * m);
        d = get_float(body + 4 + 4 * dimension);
    }
    if (!difflms_adapt(&device->agent, device->iteration, has_sample ? x : NULL, d)) return out;

    difflms_message psi;
    psi.kind = DIFFLMS_PSI;
    psi.network = device->network;
    psi.sender = device->sender;
    psi.incarnation = device->incarnation;
    psi.iteration = device->iteration;
    psi.time_ns = 0;
    for (size_t m = 0; m < DIFFLMS_VALUES(dimension); m++) psi.values[m] = device->agent.psi[m];
    return out + difflms_encode(&psi, DIFFLMS_VALUES(dimension), out);
}

static uint8_t *receive(difflms_device *device, const uint8_t *body, size_t length, uint8_t *out)
{
    difflms_message message;
    const size_t values = DIFFLMS_VALUES(device->config.dimension);
    const difflms_fault fault = difflms_decode(body, length, device->network, values, &message);
    *out++ = fault == DIFFLMS_SOUND && difflms_receive(&device->agent, device->iteration, &message);
    return out;
}

static uint8_t *combine(difflms_device *device, uint8_t *out)
{
    difflms_agent *agent = &device->agent;
    *out++ = (uint8_t)difflms_combine(agent, device->iteration);
    out = difflms_put_floats(out, &agent->error, 1);
    out = difflms_put_floats(out, agent->estimate, device->config.dimension);
    for (size_t l = 0; l < device->config.neighbours; l++) {
        const difflms_slot *slot = &agent->mailbox[l];
        *out++ = slot->use;
        out = difflms_put32(out, slot->use == DIFFLMS_HEARD ? slot->iteration : 0);
    }
#if defined(DIFFLMS_RULE) && DIFFLMS_RECORDED > 0
    out = difflms_put_floats(out, agent->node.recorded, DIFFLMS_RECORDED);
    for (size_t k = 0; k < DIFFLMS_RECORDED; k++) agent->node.recorded[k] = float_from(FLOAT_NAN);
#endif
#if defined(DIFFLMS_RULE) && DIFFLMS_ADAPTIVE
    out = difflms_put_floats(out, agent->node.neighbour_weights + 1, device->config.neighbours);
#endif
    return out;
}

static uint8_t *carry_out(difflms_device *device, int command, const uint8_t *body, size_t length,
                          uint8_t *out)
{
    switch (command) {
    case HELLO: return hello(out);
    case CONFIGURE: return configure(device, body, length, out);
    case ADAPT: return adapt(device, body, length, out);
    case RECEIVE: return receive(device, body, length, out);
    case COMBINE: return length == 0 ? combine(device, out) : NULL;
    case SMOOTH: return length == 4 && difflms_smooth(&device->agent, get_float(body)) ? out : NULL;
    case SEND_EVERY:
        if (length != 4) return NULL;
        difflms_send_every(&device->agent, get32(body));
        return out;
    default: return NULL;
    }
}

size_t difflms_serve(difflms_device *device, uint8_t byte)
{
    const size_t length = difflms_deframe(&device->deframer, byte);
    const uint8_t *request = device->deframer.payload;
    if (length < REQUEST_HEAD_BYTES || request[1] & REPLY) return 0;

    const uint8_t number = request[0];
    const int command = request[1] & ~QUIET;
    const bool quiet = request[1] & QUIET;
    /* These two do the same however often they come, and so a new bridge can begin with them. */
    const bool opening = command == HELLO || command == CONFIGURE;
    uint8_t reply[DIFFLMS_REPLY_BYTES], status;
    uint8_t *const body = reply + REPLY_HEAD_BYTES, *end = body;

    if (!opening && !device->configured) {
        status = NOT_CONFIGURED;
    } else if (opening || number == device->next_number) {
        device->next_number = (uint8_t)(number + 1);
        end = carry_out(device, command, request + REQUEST_HEAD_BYTES, length - REQUEST_HEAD_BYTES,
                        body);
        status = end != NULL ? DONE : REFUSED;
    } else if (number == (uint8_t)(device->next_number - 1) && !quiet) {
        return device->reply_length; /* The bridge missed our reply. */
    } else {
        status = OUT_OF_ORDER;
        *end++ = device->next_number;
    }
    if (quiet) return 0;

    reply[0] = number;
    reply[1] = (uint8_t)(command | REPLY);
    reply[2] = status;
    device->reply_length =
        difflms_frame(reply, end != NULL ? (size_t)(end - reply) : REPLY_HEAD_BYTES, device->reply);
    return device->reply_length;
}
