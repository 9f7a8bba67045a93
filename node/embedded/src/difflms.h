/* One agent of diffusion LMS with delays, in C99 and float32.
 *
 * The library has no heap, no clock, no global state and no need of a C library. All memory is the
 * caller's. In each iteration i, a node
 *
 *   1. calls difflms_adapt and, if that returns true, sends psi (difflms_encode, difflms_frame);
 *   2. passes on what arrives (difflms_deframe, difflms_decode, difflms_receive);
 *   3. at the iteration's end calls difflms_combine, and reads the estimate.
 *
 * On the testbed, difflms_serve does all three at the bridge's request. Beside a Python field node,
 * difflms_mote_step and difflms_mote_answer do. With no C library, compile with -ffreestanding, and
 * never with -ffast-math. The serial protocol and a porting guide are in docs/embedded.md.
 *
 * The library has LMS and NLMS. A copy that `difflms firmware` wrote has your own rule in their
 * place, and defines DIFFLMS_RULE.
 */
#ifndef DIFFLMS_H
#define DIFFLMS_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

#include "difflms_build.h"

#ifdef __cplusplus
extern "C" {
#endif

/* The largest sizes that an agent can be given. Define them alike for every file of a program, as
 * difflms_build.h does. A generated rule has exactly DIFFLMS_M coefficients. */
#ifndef DIFFLMS_M
#define DIFFLMS_M 10
#endif
#ifndef DIFFLMS_NEIGHBOURS
#define DIFFLMS_NEIGHBOURS 8
#endif
#if DIFFLMS_M < 1 || DIFFLMS_M > 4096 || DIFFLMS_NEIGHBOURS < 1 || DIFFLMS_NEIGHBOURS > 4096
#error "DIFFLMS_M and DIFFLMS_NEIGHBOURS must be from 1 to 4096"
#endif

/* How many values a message holds: at most, and for an agent of this dimension. A rule that may be
 * silent ends its message with one more, its size, as in a live run. */
#ifdef DIFFLMS_RULE
#define DIFFLMS_MOST_VALUES (DIFFLMS_LENGTH + DIFFLMS_SELECTIVE)
#define DIFFLMS_VALUES(dimension) ((void)(dimension), (size_t)DIFFLMS_MOST_VALUES)
#else
#define DIFFLMS_LENGTH DIFFLMS_M /* of w */
#define DIFFLMS_MOST_VALUES DIFFLMS_M
#define DIFFLMS_VALUES(dimension) (dimension)
#endif

#include "difflms_names.h"

/* ---- Messages (docs/wire-format.md) ---- */

#define DIFFLMS_ENCODED_BYTES (36 + 4 * DIFFLMS_MOST_VALUES)

typedef enum { DIFFLMS_PSI, DIFFLMS_TICK, DIFFLMS_PROBE } difflms_kind;

typedef struct {
    difflms_kind kind;
    uint32_t network, sender;
    uint32_t incarnation; /* must grow each time that the sender starts */
    uint32_t iteration;
    uint64_t time_ns;                  /* 0 from a node with no clock */
    float values[DIFFLMS_MOST_VALUES]; /* of a psi only */
} difflms_message;

typedef enum {
    DIFFLMS_SOUND, DIFFLMS_MALFORMED, DIFFLMS_OVERSIZED, DIFFLMS_NON_FINITE, DIFFLMS_FOREIGN
} difflms_fault;

/* Writes at most DIFFLMS_ENCODED_BYTES to `out`, and returns how many. `dimension`, here and
 * below, is DIFFLMS_VALUES of the network's M. */
size_t difflms_encode(const difflms_message *message, size_t dimension, uint8_t *out);

/* Safe on any bytes. `message` is of use only if the result is DIFFLMS_SOUND. A float64 value is
 * rounded to float32, and a finite one that is too large becomes +-FLT_MAX. */
difflms_fault difflms_decode(const uint8_t *bytes, size_t length, uint32_t network,
                             size_t dimension, difflms_message *message);

/* ---- The agent ---- */

#define DIFFLMS_NEVER UINT32_MAX

/* A build has the first two, or else the last. DIFFLMS_DEFAULT_RULE is one that it has. */
typedef enum { DIFFLMS_LMS, DIFFLMS_NLMS, DIFFLMS_GENERATED } difflms_rule;
#ifdef DIFFLMS_RULE
#define DIFFLMS_DEFAULT_RULE DIFFLMS_GENERATED
#else
#define DIFFLMS_DEFAULT_RULE DIFFLMS_LMS
#endif

typedef enum { DIFFLMS_RUNNING, DIFFLMS_JOINING } difflms_state;
typedef enum { DIFFLMS_LEFT_OUT, DIFFLMS_INITIAL_ZERO, DIFFLMS_HEARD } difflms_use;

typedef struct {
    size_t dimension, neighbours;
    difflms_rule rule;
    bool restarted; /* the network is already running: start from the neighbours' psi, not zero */
    float step_size, self_weight;
    uint32_t stale_after;  /* iterations of silence before a neighbour is left out, or NEVER */
    uint32_t round_length; /* iterations for one adaptation and combination: 1 unless synchronous */
    struct { uint32_t sender; float weight; } links[DIFFLMS_NEIGHBOURS];
#ifdef DIFFLMS_RULE
    uint32_t index, out_degree; /* as the rule is told them; `neighbours` is its degree */
    uint32_t first;             /* the iteration in which it starts */
    uint32_t keep_alive;        /* iterations of silence before it shows a sign of life, or 0 */
    uint64_t key;               /* of its draws: give each node, and each start, another */
#endif
} difflms_config;

typedef struct {
    float psi[DIFFLMS_LENGTH];
    uint32_t incarnation, iteration; /* the stamp of `psi` */
    uint32_t arrival;                /* our own iteration when it came */
    bool heard;
    uint8_t use; /* a difflms_use: the neighbour's part in the last difflms_combine */
#ifdef DIFFLMS_RULE
    bool unread;
#endif
} difflms_slot;

/* Read these fields freely, and leave the writing to the library. */
typedef struct {
    const difflms_config *config;
    float w[DIFFLMS_LENGTH], psi[DIFFLMS_MOST_VALUES]; /* psi is what to send */
    float error; /* d - x.estimate in this iteration, or NaN where there was no adaptation */
    uint32_t tries_to_join, send_every;
    difflms_slot mailbox[DIFFLMS_NEIGHBOURS]; /* in the order of config->links */
    float smoothing;
    float estimate[DIFFLMS_M]; /* for reports and predictions: w, unless difflms_smooth is used */
#ifdef DIFFLMS_RULE
    float own[DIFFLMS_LENGTH]; /* its psi as it combines it, which `send` has not touched */
    uint32_t last_sent;
#if DIFFLMS_SELECTIVE
    float unsent[DIFFLMS_MOST_VALUES]; /* the rule's newest message since it last could send */
#endif
    difflms_node node; /* the rule's private state, under its own names */
#endif
} difflms_agent;

/* Starts from w = 0. `config` must outlive the agent. Returns false, and starts nothing, if a
 * size is too large, `dimension` or `round_length` is 0, or this build lacks the rule. */
bool difflms_start(difflms_agent *agent, const difflms_config *config);

/* Call after difflms_start. Each combination then ends with
 *     estimate = (1 - smoothing) estimate + smoothing w,
 * which changes neither w nor psi. Returns false, and changes nothing, unless 0 < smoothing <= 1.
 * A generated rule has its smoothing built in, and takes only that. */
bool difflms_smooth(difflms_agent *agent, float smoothing);

/* Call after difflms_start. The agent then sends only in the iterations that are multiples of
 * `iterations`, and still adapts and combines in all. 0 means 1. If the rule may be silent, its
 * newest message waits for such an iteration, and so does a sign of life. */
static inline void difflms_send_every(difflms_agent *agent, uint32_t iterations)
{
    if (iterations > 0) agent->tries_to_join *= iterations; /* It hears so much less often. */
    agent->send_every = iterations > 0 ? iterations : 1;
}

/* psi = w + step_size x (d - x.w), or psi = w if `x` is NULL. Returns whether to send psi: not
 * while joining, nor within a round, nor between the iterations of difflms_send_every, nor once it
 * has stopped being finite, nor if the rule is silent. */
bool difflms_adapt(difflms_agent *agent, uint32_t i, const float *x, float d);

/* Keeps a message that came in iteration `i` if it is a neighbour's newest psi, and says so. */
bool difflms_receive(difflms_agent *agent, uint32_t i, const difflms_message *message);

/* w = the weighted mean of our psi and those of the neighbours that are not left out. Returns the
 * state that the agent was in during this iteration. */
difflms_state difflms_combine(difflms_agent *agent, uint32_t i);

#ifdef DIFFLMS_RULE
/* The size of a message that is not to be sent, and of one that is only a sign of life. */
#define DIFFLMS_SILENT (-2.0f)
#define DIFFLMS_KEEP_ALIVE (-1.0f)

/* Fills x[DIFFLMS_M] from raw readings, with the scenario's intercept and scaling. Returns d. */
float difflms_scale(const float *features, float target, float *x);

/* The target that the agent expects for raw readings, in its own units. */
float difflms_predict(const difflms_agent *agent, const float *features);
#endif

/* ---- Frames, for a serial line that may lose or damage bytes ---- */

#define DIFFLMS_LARGER(a, b) ((a) > (b) ? (a) : (b))
#define DIFFLMS_PAYLOAD_BYTES \
    (82 + 8 * DIFFLMS_LARGER(DIFFLMS_LARGER(DIFFLMS_M, DIFFLMS_MOST_VALUES), DIFFLMS_NEIGHBOURS))
#define DIFFLMS_FRAME_BYTES(payload_bytes) ((payload_bytes) + 7 + ((payload_bytes) + 4) / 254)

/* Starts as all zeros. */
typedef struct {
    uint8_t payload[DIFFLMS_PAYLOAD_BYTES + 4];
    uint8_t left_in_block;
    bool zero_follows, overflowed;
    size_t length;
} difflms_deframer;

/* Writes at most DIFFLMS_FRAME_BYTES(length) to `out`, and returns how many. */
size_t difflms_frame(const uint8_t *payload, size_t length, uint8_t *out);

/* Takes the line's next byte. Returns 0, or the length of an intact payload, which is in
 * deframer->payload until the next call. One above DIFFLMS_PAYLOAD_BYTES is dropped. */
size_t difflms_deframe(difflms_deframer *deframer, uint8_t byte);

/* ---- A device on the testbed ---- */

#ifdef DIFFLMS_RULE
/* The longest of the replies to HELLO, ADAPT and COMBINE. */
#define DIFFLMS_REPLY_BYTES                                                                       \
    (3 + DIFFLMS_LARGER(DIFFLMS_LARGER(5 + sizeof DIFFLMS_LABEL, DIFFLMS_ENCODED_BYTES),          \
                        5 + 4 * (DIFFLMS_M + DIFFLMS_RECORDED) + 9 * DIFFLMS_NEIGHBOURS))
#else
#define DIFFLMS_REPLY_BYTES (3 + DIFFLMS_ENCODED_BYTES + 5 * DIFFLMS_NEIGHBOURS)
#endif

/* Starts as all zeros. */
typedef struct {
    /* The small fields come first, where a Cortex-M reaches them with shorter instructions. */
    uint32_t network, sender, incarnation, iteration;
    bool configured;
    uint8_t next_number;
    size_t reply_length;
    difflms_config config;
    difflms_agent agent;
    difflms_deframer deframer;
    uint8_t reply[DIFFLMS_FRAME_BYTES(DIFFLMS_REPLY_BYTES)];
} difflms_device;

/* Takes the next byte from the bridge. Returns how many bytes of device->reply to send back. */
size_t difflms_serve(difflms_device *device, uint8_t byte);

/* ---- A mote in the field, whose neighbours are Python field nodes ---- */

/* The room for a mote's name, target and features together. Define it alike for every file. */
#ifndef DIFFLMS_NAME_BYTES
#define DIFFLMS_NAME_BYTES (32 + 16 * DIFFLMS_M)
#endif
#if DIFFLMS_NAME_BYTES < 3 + 4 * DIFFLMS_LENGTH
#error "DIFFLMS_NAME_BYTES must be at least 3 + 4 * DIFFLMS_LENGTH, since a psi is written there too"
#endif

typedef struct {
    const char *name;     /* in UTF-8, as are the next two */
    const char *target;   /* "" goes with any */
    const char *features; /* with commas between them: "temperature,wind" */
    bool intercept;       /* adds a constant feature, first in w */
    difflms_rule rule;
    float step_size;
    bool unguarded; /* learn from wild samples too */
#ifdef DIFFLMS_RULE
    size_t neighbours; /* how many lines it has, which the rule is told; 0 for DIFFLMS_NEIGHBOURS */
    uint32_t patience; /* samples after which a silent line's standing message ends; 0 for never */
    uint64_t key;      /* as in difflms_config */
#endif
} difflms_mote_settings;

/* Read these fields freely, and leave the writing to the library. Do not copy a started mote. */
typedef struct {
    const difflms_mote_settings *settings;
    bool acquainted; /* a neighbour's psi has been taken since the start */
    bool diverged;   /* it learns and sends no more, until it is started again */
    uint8_t wild_run;
    uint32_t samples, wild; /* all since the start, and those that the guard skipped */
    uint32_t experience;    /* the samples behind w, here and at the neighbours */
    uint32_t tag;
    float peak;
    difflms_config config;
    difflms_agent agent;
#ifdef DIFFLMS_RULE
    uint32_t stamps[DIFFLMS_NEIGHBOURS]; /* of the last psi from each line */
    uint32_t said_at;                    /* about `samples` as it last spoke, or 0 */
    float said[DIFFLMS_LENGTH];
#endif
    uint8_t payload[12 + DIFFLMS_NAME_BYTES];
    uint8_t reply[DIFFLMS_FRAME_BYTES(12 + DIFFLMS_NAME_BYTES)];
} difflms_mote;

/* Starts from w = 0. `settings` must outlive the mote. Returns false, and the mote must not be
 * used, if there are more than DIFFLMS_M coefficients, a name is NULL, the names do not fit, the
 * step size is not positive, or this build lacks the rule. difflms_smooth and difflms_send_every
 * may follow, on &mote->agent. After the latter, only every so many samples give its neighbours a
 * new psi. */
bool difflms_mote_start(difflms_mote *mote, const difflms_mote_settings *settings);

/* Adapts to one sample, and combines with each psi that has come since the last. `features` are in
 * the order of the settings, with no place for an intercept, and raw: a generated rule scales
 * them. If it is NULL, or the sample is wild or not finite, the mote only combines. Returns false
 * once the mote has diverged. */
bool difflms_mote_step(difflms_mote *mote, const float *features, float d);

/* Takes a payload from difflms_deframe, or nothing if `length` is 0. Each neighbour has its own
 * line and deframer, and a number below DIFFLMS_NEIGHBOURS. Returns how many bytes of mote->reply
 * to send back on that line. Do not let this and difflms_mote_step interrupt each other. */
size_t difflms_mote_answer(difflms_mote *mote, size_t neighbour, const uint8_t *request,
                           size_t length);

#ifdef __cplusplus
}
#endif

#endif
