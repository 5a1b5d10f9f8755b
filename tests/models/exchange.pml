/* How an exchange ends, in src/exec/operators/exchange.rs: a reader that sees the end has every row that was pushed to
 * it, and no worker has failed. No worker waits for ever, also if one fails or a reader stops early.
 *
 * Three workers form a chain or a star, and each pushes one batch or none. With FAULT, a worker reports to its parent
 * without waiting for the reply to its push. */

#define WORKERS 3
#define INBOX_CAPACITY 1
#define NOBODY WORKERS

mtype = { pending, done, failed };

byte parent[WORKERS] = NOBODY;
/* The destination of each worker's push that has no reply yet. */
byte pushing[WORKERS] = NOBODY;
byte inbox[WORKERS], due[WORKERS];
bool is_closed[WORKERS], has_error[WORKERS];
mtype report[WORKERS] = pending, reply[WORKERS] = pending;
byte failing, stopping;

#define has_room(worker) (inbox[worker] < INBOX_CAPACITY || is_closed[worker])
#define child_has(child, state) (parent[child] == me && report[child] == state)
#define any_child_has(state) (child_has(1, state) || child_has(2, state))

inline put_in_inbox(worker) {
    inbox[worker] = inbox[worker] + (is_closed[worker] -> 0 : 1)
}

/* Serves the push of the worker `from` at its destination. */
proctype push(byte from) {
end:
    atomic {
        pushing[from] != NOBODY && has_room(pushing[from]) -> put_in_inbox(pushing[from]);
        pushing[from] = NOBODY
    }
}

proctype sender(byte me) {
    mtype outcome;
    byte to;
    atomic {
        select(to : 0 .. WORKERS);
        if
        :: to != NOBODY -> due[to]++; pushing[me] = to
        :: else
        fi;
        to = 0
    };
    if
    :: failing == me || any_child_has(failed) -> outcome = failed
    :: atomic {
#ifndef FAULT
        pushing[me] == NOBODY &&
#endif
        failing != me && !any_child_has(pending) && !any_child_has(failed) -> outcome = done
    }
    fi;
    if
    :: me != 0 -> report[me] = outcome; atomic { reply[parent[me]] != pending -> outcome = reply[parent[me]] }
    :: else
    fi;
    /* This is the reply to every child, also to one that reports only after a failure. */
    reply[me] = outcome;
    if
    :: atomic { outcome == done && has_room(me) -> due[me]++; put_in_inbox(me) }; is_closed[me] = true
    :: atomic { outcome == failed && has_room(me) -> has_error[me] = true }
    fi
}

proctype reader(byte me) {
    do
    :: atomic { inbox[me] > 0 && stopping != me -> inbox[me]--; due[me]-- }
    :: atomic { inbox[me] == 0 && is_closed[me] -> assert(due[me] == 0 && failing == NOBODY); break }
    :: atomic { has_error[me] || stopping == me -> is_closed[me] = true; break }
    od
}

init {
    byte worker;
    atomic {
        parent[1] = 0;
        select(worker : 0 .. 1);
        parent[2] = worker;
        select(failing : 0 .. WORKERS);
        select(stopping : 0 .. WORKERS);
        for (worker : 0 .. WORKERS - 1) {
            run sender(worker);
            run reader(worker);
            run push(worker)
        }
    }
}
