/* difflms.h for Arduino: a device in the loop, a mote beside a field node, and a mote on a packet
 * radio. None has a heap. Make them global, since each is large for a small board's stack.
 *
 * Set the sizes in difflms_build.h. A sketch's own #define does not reach the library.
 */
#ifndef DIFFUSION_LMS_H
#define DIFFUSION_LMS_H

#include <Arduino.h>
#include <math.h>

#include "difflms.h"

/* Without this name, the linker could give a file that has other sizes another file's methods. */
inline namespace DIFFLMS_SIZED(_classes) {

/* Takes one node's place in a live run, which gives it its settings and its samples. */
class DifflmsDevice {
public:
    explicit DifflmsDevice(Stream &line) : line_(line), device_() {}
    DifflmsDevice(const DifflmsDevice &) = delete;

    /* Answers the bridge. Call it as often as you can. */
    void poll()
    {
        while (line_.available() > 0) {
            const size_t length = difflms_serve(&device_, (uint8_t)line_.read());
            if (length > 0) line_.write(device_.reply, length);
        }
    }

    const float *estimate() const { return device_.agent.estimate; }

private:
    Stream &line_;
    difflms_device device_;
};

/* Learns from its own samples, with a field node at the other end of the line. */
class DifflmsMote {
public:
    /* Change these before begin(). In a generated library they start as the scenario's. */
    difflms_mote_settings settings;

    explicit DifflmsMote(Stream &line) : settings(), line_(line), mote_(), deframer_()
    {
        settings.rule = DIFFLMS_DEFAULT_RULE;
#ifdef DIFFLMS_RULE
        settings.name = DIFFLMS_NAME;
        settings.target = DIFFLMS_TARGET;
        settings.features = DIFFLMS_FEATURES;
        settings.intercept = DIFFLMS_INTERCEPT;
        settings.step_size = DIFFLMS_STEP_SIZE;
        settings.neighbours = 1;
        settings.patience = DIFFLMS_PATIENCE;
        sendEvery(DIFFLMS_SEND_EVERY);
#endif
    }
    DifflmsMote(const DifflmsMote &) = delete;

    /* Only every so many steps give the field node a new psi. */
    void sendEvery(uint32_t steps) { difflms_send_every(&mote_.agent, send_every_ = steps); }

    /* Returns false, and the mote does nothing, where difflms_mote_start or difflms_smooth does. */
    bool begin()
    {
        started_ = difflms_mote_start(&mote_, &settings);
        difflms_send_every(&mote_.agent, send_every_);
        return started_;
    }
    bool begin(float smoothing)
    {
        return started_ = begin() && difflms_smooth(&mote_.agent, smoothing);
    }

    /* Answers the field node. Call it as often as you can. */
    void poll()
    {
        while (started_ && line_.available() > 0) {
            const size_t heard = difflms_deframe(&deframer_, (uint8_t)line_.read());
            const size_t length = difflms_mote_answer(&mote_, 0, deframer_.payload, heard);
            if (length > 0) line_.write(mote_.reply, length);
        }
    }

    /* Learns from raw readings, or only combines if `features` is null. False once diverged. */
    bool step(const float *features, float target)
    {
        return started_ && difflms_mote_step(&mote_, features, target);
    }

    /* The target that it expects for raw readings. */
    float predict(const float *features) const
    {
#ifdef DIFFLMS_RULE
        return difflms_predict(&mote_.agent, features);
#else
        float sum = 0;
        for (size_t m = 0; m < mote_.config.dimension; m++)
            sum += estimate()[m] * (m == 0 && settings.intercept ? 1 : *features++);
        return sum;
#endif
    }

    const float *estimate() const { return mote_.agent.estimate; }
    const difflms_mote &state() const { return mote_; }

private:
    Stream &line_;
    difflms_mote mote_;
    difflms_deframer deframer_;
    uint32_t send_every_ = 1;
    bool started_ = false;
};

/* Learns from its own samples, among other such motes. One packet serves all its neighbours. */
class DifflmsRadio {
public:
    /* Broadcasts one packet of at most DIFFLMS_ENCODED_BYTES. It may be lost. */
    typedef void (*Send)(const uint8_t *packet, size_t length);
    /* Copies at most `room` bytes of the next packet, and returns its length, or 0 if none waits.
     * A message has no checksum of its own, so the radio must drop damaged packets. */
    typedef size_t (*Receive)(uint8_t *packet, size_t room);

    /* Change these before begin(). The stock library needs `dimension` and `step_size`. */
    difflms_config config;

    DifflmsRadio(Send send, Receive receive) : config(), send_(send), receive_(receive), agent_()
    {
        config.rule = DIFFLMS_DEFAULT_RULE;
        config.self_weight = 1;
        config.stale_after = 50;
        config.round_length = 1;
#ifdef DIFFLMS_RULE
        config.dimension = DIFFLMS_M;
        config.step_size = DIFFLMS_STEP_SIZE;
        config.keep_alive = 12;
        sendEvery(DIFFLMS_SEND_EVERY);
#endif
    }
    DifflmsRadio(const DifflmsRadio &) = delete;

    /* Whom to hear. Weights count in proportion, and its own is 1. False if there is no room. */
    bool addNeighbour(uint32_t sender, float weight = 1)
    {
        if (config.neighbours >= DIFFLMS_NEIGHBOURS) return false;
        config.links[config.neighbours].sender = sender;
        config.links[config.neighbours++].weight = weight;
        return true;
    }

    /* Sends only in every so many steps. Its neighbours are taken to do the same, so this raises
     * config.stale_after to ten times as many, and config.keep_alive to a quarter of that. */
    void sendEvery(uint32_t steps)
    {
        difflms_send_every(&agent_, send_every_ = steps);
        const uint32_t patience = steps < DIFFLMS_NEVER / 10 ? 10 * steps : DIFFLMS_NEVER;
        if (steps <= 1 || config.stale_after >= patience) return;
        config.stale_after = patience;
#ifdef DIFFLMS_RULE
        if (config.keep_alive > 0) config.keep_alive = patience / 4;
#endif
    }

    /* `incarnation` must grow at each start. A mote that is `restarted` joins a running network: it
     * starts from its neighbours' psi, and is silent until it hears one, or for 50 steps. Returns
     * false, and the mote does nothing, if the step size is not positive or difflms_start fails. */
    bool begin(uint32_t network, uint32_t sender, uint32_t incarnation, bool restarted)
    {
        network_ = network;
        sender_ = sender;
        incarnation_ = incarnation;
        steps_ = 0;
        config.restarted = restarted;
#ifdef DIFFLMS_RULE
        config.index = sender;
        config.key = (uint64_t)incarnation << 32 | sender;
        if (config.out_degree == 0) config.out_degree = (uint32_t)config.neighbours;
#endif
        started_ = config.step_size > 0 && difflms_start(&agent_, &config);
        difflms_send_every(&agent_, send_every_);
        return started_;
    }

    /* Takes the packets that have come. Call it as often as you can. */
    void poll()
    {
        uint8_t packet[DIFFLMS_ENCODED_BYTES];
        difflms_message message;
        for (size_t length; started_ && (length = receive_(packet, sizeof packet)) > 0;) {
            if (length <= sizeof packet &&
                difflms_decode(packet, length, network_, values(), &message) == DIFFLMS_SOUND)
                hear(message);
        }
    }

    /* Ends the last iteration by combining. Then adapts to raw readings, unless `features` is null
     * or one is not finite, and sends if the rule speaks. False once diverged. */
    bool step(const float *features, float target)
    {
        if (!started_) return false;
        if (steps_ > 0) combine();
        const float *x = features;
#ifdef DIFFLMS_RULE
        float scaled[DIFFLMS_M];
        if (features != nullptr) {
            target = difflms_scale(features, target, scaled);
            x = scaled;
        }
#endif
        if (x != nullptr && !(isfinite(target) && allFinite(x))) x = nullptr;
        if (difflms_adapt(&agent_, steps_++, x, target)) speak();
        return allFinite(estimate());
    }

    /* The target that it expects for raw readings. */
    float predict(const float *features) const
    {
#ifdef DIFFLMS_RULE
        return difflms_predict(&agent_, features);
#else
        float sum = 0;
        for (size_t m = 0; m < config.dimension; m++) sum += estimate()[m] * features[m];
        return sum;
#endif
    }

    const float *estimate() const { return agent_.estimate; }
    const difflms_agent &state() const { return agent_; }

private:
    uint32_t iteration() const { return steps_ > 0 ? steps_ - 1 : 0; }
    size_t values() const { return DIFFLMS_VALUES(config.dimension); }

    bool allFinite(const float *vector) const
    {
        for (size_t m = 0; m < config.dimension; m++)
            if (!isfinite(vector[m])) return false;
        return true;
    }

    void speak()
    {
        uint8_t packet[DIFFLMS_ENCODED_BYTES];
        difflms_message message = {DIFFLMS_PSI, network_, sender_, incarnation_, iteration(), 0, {}};
        for (size_t m = 0; m < values(); m++) message.values[m] = agent_.psi[m];
        send_(packet, difflms_encode(&message, values(), packet));
    }

#ifdef DIFFLMS_RULE
    /* Each mote counts from its own start, so a sender's stamp orders its messages but tells no
     * age. While the rule combines, the iteration in which a psi came stands in for the stamp. */
    uint32_t came_[DIFFLMS_NEIGHBOURS] = {};

    void hear(const difflms_message &message)
    {
        if (!difflms_receive(&agent_, iteration(), &message)) return;
        for (size_t l = 0; l < config.neighbours; l++)
            if (config.links[l].sender == message.sender) came_[l] = iteration();
    }

    void swapStamps()
    {
        for (size_t l = 0; l < config.neighbours; l++) {
            const uint32_t stamp = agent_.mailbox[l].iteration;
            agent_.mailbox[l].iteration = came_[l];
            came_[l] = stamp;
        }
    }

    void combine()
    {
        swapStamps();
        difflms_combine(&agent_, iteration());
        swapStamps();
    }
#else
    void hear(const difflms_message &message) { difflms_receive(&agent_, iteration(), &message); }
    void combine() { difflms_combine(&agent_, iteration()); }
#endif

    Send send_;
    Receive receive_;
    difflms_agent agent_;
    uint32_t network_ = 0, sender_ = 0, incarnation_ = 0, steps_ = 0, send_every_ = 1;
    bool started_ = false;
};

}

#endif
