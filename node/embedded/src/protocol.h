/* The words of the serial protocol, which docs/embedded.md specifies. */
#ifndef DIFFLMS_PROTOCOL_H
#define DIFFLMS_PROTOCOL_H

#define REQUEST_HEAD_BYTES 2
#define REPLY_HEAD_BYTES 3

enum {
    HELLO = 1, CONFIGURE, ADAPT, RECEIVE, COMBINE, SMOOTH, EXCHANGE, SEND_EVERY,
    QUIET = 0x40, REPLY = 0x80
};
enum { DONE, OUT_OF_ORDER, NOT_CONFIGURED, REFUSED, INTRODUCING, DIVERGED };

#endif
