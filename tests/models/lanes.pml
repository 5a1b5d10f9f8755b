/* How a flow ends, in src/exec/parallel/lanes.rs: its reader must not see the end before it has the output of every
 * morsel and of every lane's sink, unless it learns of a panic. No lane may wait for ever, also after a cancellation.
 *
 * A channel is its length and its number of senders. The counters that guide the splitting are left out: a lane may
 * split its morsel, and start another lane, at any time. Also left out are wakers, the making of the channels on first
 * use, and a sink that stops early. A lane's error counts as a panic.
 *
 * With FAULT, a morsel in the queue does not keep it open. */

#define LANES 3
#define MORSELS 3
#define OUTPUT_CAPACITY 1

#ifdef FAULT
#define QUEUED_SENDERS 0
#else
#define QUEUED_SENDERS 1
#endif

byte morsels = 1, queued, queue_senders = 1;
byte unread, output_senders = 1, items_read;
byte lanes = 1, running = 1;
bool has_panicked, is_cancelled, is_queue_closed;

/* The first lane is polled by the reader itself. The others send their items through the output channel. */
inline emit() {
    atomic {
        if
        :: is_cancelled -> goto dropped
        :: !is_cancelled && is_first -> items_read++
        :: !is_cancelled && !is_first && unread < OUTPUT_CAPACITY -> unread++
        fi
    }
}

/* A channel closes for good when its last sender goes. */
inline drop_queue_sender() {
    atomic { queue_senders--; is_queue_closed = is_queue_closed || queue_senders == 0 }
}

proctype lane(bool is_first) {
    bool has_morsel = is_first;
    do
    :: atomic { !has_morsel && queued > 0 -> queued--; queue_senders = queue_senders + 1 - QUEUED_SENDERS; has_morsel = true }
    :: atomic { !has_morsel && queued == 0 && is_queue_closed -> break }
    :: atomic { has_morsel && morsels < MORSELS -> morsels++ };
        atomic {
            if
            :: !is_queue_closed -> queued++; queue_senders = queue_senders + QUEUED_SENDERS
            :: else
            fi
        };
        atomic {
            if
            :: lanes < LANES && !is_cancelled -> lanes++; running++; output_senders++; run lane(false)
            :: true
            fi
        }
    :: has_morsel -> emit(); drop_queue_sender(); has_morsel = false
    :: atomic { has_morsel && !is_first && !has_panicked -> has_panicked = true }; goto dropped
    :: is_cancelled -> goto dropped
    od;
    /* A sink such as an aggregation has its output only now. */
    emit();
dropped:
    if
    :: has_morsel -> drop_queue_sender()
    :: else
    fi;
    output_senders--;
    running--
}

init {
    bool may_cancel;
    if
    :: may_cancel = true
    :: true
    fi;
    run lane(true);
    do
    :: atomic { unread > 0 -> unread--; items_read++ }
    :: unread == 0 && output_senders == 0 ->
        running == 0;
        assert(has_panicked || items_read == morsels + lanes);
        break
    :: may_cancel -> is_cancelled = true; is_queue_closed = true; break
    od
}
