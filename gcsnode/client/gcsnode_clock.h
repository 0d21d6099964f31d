/* Reads gcsnode's clock page. For C11 and C++11, with GCC or Clang, on 64-bit Linux.
 *
 *     gcsnode_clock clock;
 *     gcsnode_reading reading;
 *     gcsnode_result result = gcsnode_clock_open(&clock, NULL);
 *     if (result == GCSNODE_OK) result = gcsnode_clock_now(&clock, &reading);
 *     if (result != GCSNODE_OK) fprintf(stderr, "%s\n", gcsnode_describe(result));
 *     gcsnode_clock_close(&clock);
 *
 * Threads may share a clock. A read never waits for the daemon. It is not async-signal-safe.
 * Names that end in an underscore are private. docs/clock-page.md specifies the page.
 */
#ifndef GCSNODE_CLOCK_H
#define GCSNODE_CLOCK_H

#if defined(__STRICT_ANSI__) && !defined(_DEFAULT_SOURCE)
#define _DEFAULT_SOURCE 1
#endif

#include <errno.h>
#include <fcntl.h>
#include <pthread.h>
#include <stddef.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/socket.h>
#include <sys/stat.h>
#include <sys/un.h>
#include <time.h>
#include <unistd.h>

#if !defined(CLOCK_MONOTONIC_RAW) || !defined(O_CLOEXEC)
#error "POSIX is hidden: include gcsnode_clock.h first, or compile with -D_DEFAULT_SOURCE"
#endif

typedef enum {
    GCSNODE_OK,
    GCSNODE_NO_TIME,       /* No page, a page from another boot, or a daemon still starting. */
    GCSNODE_BAD_PAGE,      /* Truncated, damaged or foreign. */
    GCSNODE_OTHER_VERSION,
    GCSNODE_SYSTEM_ERROR,  /* See errno. */
    GCSNODE_UNKNOWN_SCOPE, /* These four come only from the functions that take a scope. */
    GCSNODE_NO_BOUND,
    GCSNODE_OTHER_TIMELINE,
    GCSNODE_TIMED_OUT
} gcsnode_result;

typedef enum { GCSNODE_SYNCED = 1, GCSNODE_HOLDOVER = 2 } gcsnode_state;
typedef enum { GCSNODE_INTERNAL = 0, GCSNODE_REFERENCE = 1 } gcsnode_source;
/* Which clock an interval is round. The origin is the reference, or without one the root. */
typedef enum { GCSNODE_SCOPE_ORIGIN, GCSNODE_SCOPE_CLUSTER, GCSNODE_SCOPE_UTC } gcsnode_scope;

/* The true time lay in [earliest_ns, latest_ns], as does time_ns. Times saturate, never wrap. */
typedef struct {
    int64_t time_ns; /* Since 1970. One clock never returns a smaller value within an epoch. */
    int64_t earliest_ns, latest_ns;
    int64_t host_ns; /* The CLOCK_MONOTONIC_RAW reading that the rest was computed from. */
    uint64_t epoch;
    gcsnode_state state;
    gcsnode_source source;
    int64_t utc_error_ns; /* How far UTC can be from time_ns, or -1 if that is unknown. */
    int64_t cluster_error_ns; /* The same for the cluster's clock. -1 if the daemon is too old. */
    uint64_t timeline; /* Readings with the same one refer to the same clocks. 0 if unknown. */
} gcsnode_reading;

enum { GCSNODE_LEAST_SIZE_ = 448, GCSNODE_PAGE_SIZE_ = 704, GCSNODE_FRACTION_BITS_ = 56 };
enum { GCSNODE_SLOT_WORDS_ = 23, GCSNODE_EXTENSION_WORDS_ = 12 };
__extension__ typedef __int128 gcsnode_wide_;

typedef struct {
    int64_t error;
    double growth;
    int64_t tight_until;
    double late_growth;
} gcsnode_bound_;

typedef struct {
    uint64_t sequence;
    unsigned char boot_id[16];
    int64_t namespace_offset;
    uint32_t state, source;
    uint64_t epoch;
    int64_t anchor_host, anchor_time;
    double frequency, steer;
    int64_t steer_until;
    gcsnode_bound_ origin;
    int64_t fresh_until;
    uint32_t checksum, padding;
    int64_t utc_margin; /* The appendix, which a writer may leave out. */
    unsigned char notes[36];
    uint32_t appendix_checksum;
    uint64_t timeline; /* The extension, likewise. On the page it lies apart from the slot. */
    gcsnode_bound_ cluster, utc;
    unsigned char more_notes[20];
    uint32_t extension_checksum;
} gcsnode_slot_;

/* A record made ready for reading: our own host time, spans from the anchor, fixed-point rates. */
typedef struct {
    int64_t error, growth, extra_growth, tight_span;
} gcsnode_curve_;

typedef struct {
    int64_t sequence, expires, epoch, state, source, anchor_host, anchor_time;
    int64_t frequency, steer, steer_span, utc_margin, timeline;
    gcsnode_curve_ origin, cluster, utc; /* An error of -1 says to go by the origin's. */
} gcsnode_plan_;

/* Every field is private. Do not copy or move an open clock. */
typedef struct {
    uint64_t generation; /* Odd while a thread changes `plan`, and until there is one. */
    gcsnode_plan_ plan;
    int64_t floor;        /* The largest time returned in the plan's epoch. */
    const uint64_t *page; /* Keeps its address once mapped, as other threads may be reading. */
    pthread_mutex_t lock; /* For changing the plan, and for all that follows. */
    dev_t device;
    ino_t inode;
    unsigned char boot_id[16];
    unsigned char proven_boot_id[16]; /* Another ID for this boot, if `has_proof`. */
    int has_proof;
    int64_t namespace_offset;
    char path[4096];
} gcsnode_clock;

#define GCSNODE_LOAD_(place) __atomic_load_n(&(place), __ATOMIC_RELAXED)
#define GCSNODE_STORE_(place, value) __atomic_store_n(&(place), value, __ATOMIC_RELAXED)

static inline int64_t gcsnode_host_ns_(void) {
    struct timespec now;
    clock_gettime(CLOCK_MONOTONIC_RAW, &now);
    return (int64_t)now.tv_sec * 1000000000 + now.tv_nsec;
}

static inline int64_t gcsnode_saturate_(gcsnode_wide_ value) {
    if (__builtin_expect(value == (int64_t)value, 1)) return (int64_t)value;
    return value < 0 ? INT64_MIN : INT64_MAX;
}

static inline int64_t gcsnode_fixed_(double rate, int round_up) {
    double scaled = rate * (double)(INT64_C(1) << GCSNODE_FRACTION_BITS_);
    int64_t whole = (int64_t)scaled;
    return whole + (round_up && (double)whole < scaled);
}

/* Carries on from the CRC `before`, which is 0 at the start. */
static inline uint32_t gcsnode_crc32_(uint32_t before, const void *data, size_t size) {
    uint32_t crc = ~before;
    for (size_t index = 0; index < size; index++) {
        crc ^= ((const unsigned char *)data)[index];
        for (int bit = 0; bit < 8; bit++) crc = (crc >> 1) ^ (crc & 1 ? 0xEDB88320u : 0);
    }
    return ~crc;
}

/* Learns which CLOCK_MONOTONIC_RAW we see. Returns 0, with errno set, if /proc cannot tell. */
static inline int gcsnode_identify_(gcsnode_clock *self) {
    char own[64] = "", children[64] = "";
    long long seconds, nanoseconds;
    int found = 0;
    FILE *file = fopen("/proc/sys/kernel/random/boot_id", "re");
    if (!file) return 0;
    while (found < 16 && fscanf(file, "%2hhx-", &self->boot_id[found]) == 1) found++;
    fclose(file);
    if (found != 16) return errno = EINVAL, 0;
    self->namespace_offset = 0;
    if (readlink("/proc/self/ns/time", own, sizeof own - 1) < 0)
        return errno == ENOENT && access("/proc/self/ns", F_OK) == 0;
    /* The kernel lists the offsets that children get, which need not be ours. */
    if (readlink("/proc/self/ns/time_for_children", children, sizeof children - 1) < 0) return 0;
    if (strcmp(own, children) != 0) return errno = ENOTSUP, 0;
    if (!(file = fopen("/proc/self/timens_offsets", "re"))) return 0;
    found = fscanf(file, "%*s %lld %lld", &seconds, &nanoseconds);
    fclose(file);
    if (found != 2) return errno = EINVAL, 0;
    self->namespace_offset = seconds * 1000000000 + nanoseconds;
    return 1;
}

static inline gcsnode_result gcsnode_map_(gcsnode_clock *self) {
    struct stat file;
    gcsnode_result result = GCSNODE_SYSTEM_ERROR;
    if (!gcsnode_identify_(self)) return result;
    int descriptor = open(self->path, O_RDONLY | O_NONBLOCK | O_CLOEXEC);
    if (descriptor < 0) return errno == ENOENT || errno == ENOTDIR ? GCSNODE_NO_TIME : result;
    if (fstat(descriptor, &file) == 0) {
        if (!S_ISREG(file.st_mode) || file.st_size < GCSNODE_LEAST_SIZE_) {
            result = GCSNODE_BAD_PAGE;
        } else {
            /* Beyond the end of a shorter file, the rest of the memory page reads as zeros. */
            void *page = mmap((void *)(uintptr_t)self->page, GCSNODE_PAGE_SIZE_, PROT_READ,
                              MAP_SHARED | (self->page ? MAP_FIXED : 0), descriptor, 0);
            if (page != MAP_FAILED) {
                if (!self->page) self->page = (const uint64_t *)page;
                self->device = file.st_dev;
                self->inode = file.st_ino;
                result = GCSNODE_OK;
            }
        }
    }
    close(descriptor);
    return result;
}

static inline int gcsnode_is_replaced_(const gcsnode_clock *self) {
    struct stat file;
    if (stat(self->path, &file) != 0) return 0; /* A page that was only deleted still serves. */
    return file.st_dev != self->device || file.st_ino != self->inode;
}

/* A socket reaches only this kernel, and a daemon clears a page of an earlier boot before it
 * listens. So a page that is read after this returns 1 is of this boot, whatever its ID. */
static inline int gcsnode_has_daemon_(const gcsnode_clock *self) {
    struct sockaddr_un address;
    const size_t folder = strlen(self->path) - strlen("clock");
    if (folder + sizeof "control.sock" > sizeof address.sun_path) return 0;
    memset(&address, 0, sizeof address);
    address.sun_family = AF_UNIX;
    memcpy(address.sun_path, self->path, folder);
    memcpy(address.sun_path + folder, "control.sock", sizeof "control.sock");
    int connection = socket(AF_UNIX, SOCK_STREAM | SOCK_NONBLOCK | SOCK_CLOEXEC, 0);
    if (connection < 0) return 0;
    int listens = connect(connection, (struct sockaddr *)&address, sizeof address) == 0
               || errno == EAGAIN;
    close(connection);
    return listens && !gcsnode_is_replaced_(self);
}

static inline int gcsnode_is_valid_bound_(const gcsnode_bound_ *bound, int64_t anchor) {
    const int64_t limit = INT64_C(1) << 62;
    return 0 <= bound->error && bound->error <= limit
        && anchor <= bound->tight_until && bound->tight_until <= limit
        && 0 <= bound->growth && bound->growth <= bound->late_growth && bound->late_growth <= 16;
}

static inline int gcsnode_is_valid_(const gcsnode_slot_ *slot) {
    const int64_t limit = INT64_C(1) << 62, anchor = slot->anchor_host;
    return slot->state <= 2 && slot->source <= 1 && slot->epoch <= UINT64_C(1) << 32
        && -limit <= anchor && anchor <= slot->steer_until && slot->steer_until <= limit
        && -limit <= slot->fresh_until && slot->fresh_until <= limit
        && -limit <= slot->anchor_time && slot->anchor_time <= limit
        && -0.25 <= slot->frequency && slot->frequency <= 0.25
        && -0.25 <= slot->steer && slot->steer <= 0.25
        && gcsnode_is_valid_bound_(&slot->origin, anchor)
        && (slot->cluster.error < 0 || gcsnode_is_valid_bound_(&slot->cluster, anchor))
        && (slot->utc.error < 0 || gcsnode_is_valid_bound_(&slot->utc, anchor));
}

/* Whether the CRC at offset `end` is that of the bytes from `start`, carried on from the slot's. */
static inline int gcsnode_fits_(const gcsnode_slot_ *slot, size_t start, size_t end) {
    uint32_t found;
    memcpy(&found, (const char *)slot + end, sizeof found);
    return found == gcsnode_crc32_(slot->checksum, (const char *)slot + start, end - start);
}

static inline gcsnode_result gcsnode_copy_slot_(const uint64_t *page, gcsnode_slot_ *slot) {
    for (int attempt = 0; attempt < 100; attempt++) {
        uint64_t words[sizeof *slot / 8] = {GCSNODE_LOAD_(page[0]), GCSNODE_LOAD_(page[1])};
        uint32_t version;
        memcpy(&version, &words[1], sizeof version);
        if (memcmp(words, "GCSCLOCK", 8) != 0) return GCSNODE_BAD_PAGE;
        if (version != 1) return GCSNODE_OTHER_VERSION;
        uint64_t sequence = __atomic_load_n(&page[2], __ATOMIC_ACQUIRE);
        if (sequence == 0) return GCSNODE_NO_TIME;
        const uint64_t *source = page + (sequence & 1 ? 256 : 64) / 8;
        for (int word = 0; word < GCSNODE_SLOT_WORDS_; word++)
            words[word] = GCSNODE_LOAD_(source[word]);
        source = page + (sequence & 1 ? 576 : 448) / 8;
        for (int word = 0; word < GCSNODE_EXTENSION_WORDS_; word++)
            words[GCSNODE_SLOT_WORDS_ + word] = GCSNODE_LOAD_(source[word]);
        memcpy(slot, words, sizeof *slot);
        if (slot->sequence != sequence
            || slot->checksum != gcsnode_crc32_(0, slot, offsetof(gcsnode_slot_, checksum)))
            continue;
        int has_appendix = gcsnode_fits_(slot, offsetof(gcsnode_slot_, utc_margin),
                                         offsetof(gcsnode_slot_, appendix_checksum));
        int has_extension = gcsnode_fits_(slot, offsetof(gcsnode_slot_, timeline),
                                          offsetof(gcsnode_slot_, extension_checksum));
        if (!has_appendix) slot->utc_margin = -1;
        if (!has_extension) slot->timeline = 0;
        if (!slot->timeline) slot->cluster.error = slot->utc.error = -1;
        /* One that does not fit was left out, unless the copy raced with the writer. */
        if (has_appendix && has_extension) return GCSNODE_OK;
        if (__atomic_load_n(&page[2], __ATOMIC_ACQUIRE) == sequence) return GCSNODE_OK;
    }
    return GCSNODE_BAD_PAGE;
}

/* A container can have a boot ID of its own. */
static inline gcsnode_result gcsnode_copy_own_slot_(gcsnode_clock *self, gcsnode_slot_ *slot) {
    const size_t size = sizeof slot->boot_id;
    gcsnode_result result = gcsnode_copy_slot_(self->page, slot);
    if (result != GCSNODE_OK || memcmp(slot->boot_id, self->boot_id, size) == 0) return result;
    if (self->has_proof && memcmp(slot->boot_id, self->proven_boot_id, size) == 0) return result;
    if (!gcsnode_has_daemon_(self)) return GCSNODE_NO_TIME;
    if ((result = gcsnode_copy_slot_(self->page, slot)) != GCSNODE_OK) return result;
    memcpy(self->proven_boot_id, slot->boot_id, size);
    self->has_proof = 1;
    return GCSNODE_OK;
}

static inline void gcsnode_prepare_(gcsnode_curve_ *curve, const gcsnode_bound_ *bound,
                                    gcsnode_wide_ anchor) {
    GCSNODE_STORE_(curve->error, bound->error < 0 ? -1 : bound->error);
    if (bound->error < 0) return;
    int64_t growth = gcsnode_fixed_(bound->growth, 1);
    GCSNODE_STORE_(curve->growth, growth);
    GCSNODE_STORE_(curve->extra_growth, gcsnode_fixed_(bound->late_growth, 1) - growth);
    GCSNODE_STORE_(curve->tight_span, gcsnode_saturate_(bound->tight_until - anchor));
}

/* Makes the page's record the plan. The caller holds the lock and has made `generation` odd. */
static inline gcsnode_result gcsnode_adopt_(gcsnode_clock *self, int *stale) {
    gcsnode_slot_ slot;
    gcsnode_plan_ *plan = &self->plan;
    gcsnode_result result = gcsnode_copy_own_slot_(self, &slot);
    if (result != GCSNODE_OK) return result;
    if (!gcsnode_is_valid_(&slot)) return GCSNODE_BAD_PAGE;
    if (slot.state == 0) return GCSNODE_NO_TIME;
    gcsnode_wide_ shift = (gcsnode_wide_)self->namespace_offset - slot.namespace_offset;
    gcsnode_wide_ anchor = slot.anchor_host + shift, origin = slot.anchor_host;
    int64_t host = gcsnode_host_ns_(), fresh_until = gcsnode_saturate_(slot.fresh_until + shift);
    if (host < anchor || anchor < -(INT64_C(1) << 62)) return GCSNODE_BAD_PAGE;
    *stale = host > fresh_until;
    if (plan->epoch != (int64_t)slot.epoch) {
        /* A value of its own for each reset, so that a thread still in the old epoch fails. */
        __atomic_store_n(&self->floor, INT64_MIN + (int64_t)self->generation, __ATOMIC_RELEASE);
    }
    GCSNODE_STORE_(plan->sequence, (int64_t)slot.sequence);
    GCSNODE_STORE_(plan->expires, *stale ? host + 100000000 : fresh_until);
    GCSNODE_STORE_(plan->epoch, (int64_t)slot.epoch);
    GCSNODE_STORE_(plan->state, *stale ? (int64_t)GCSNODE_HOLDOVER : (int64_t)slot.state);
    GCSNODE_STORE_(plan->source, (int64_t)slot.source);
    GCSNODE_STORE_(plan->anchor_host, (int64_t)anchor);
    GCSNODE_STORE_(plan->anchor_time, slot.anchor_time);
    GCSNODE_STORE_(plan->frequency, gcsnode_fixed_(slot.frequency, 0));
    GCSNODE_STORE_(plan->steer, gcsnode_fixed_(slot.steer, 0));
    GCSNODE_STORE_(plan->steer_span, gcsnode_saturate_(slot.steer_until - origin));
    GCSNODE_STORE_(plan->timeline, (int64_t)slot.timeline);
    gcsnode_prepare_(&plan->origin, &slot.origin, origin);
    gcsnode_prepare_(&plan->cluster, &slot.cluster, origin);
    gcsnode_prepare_(&plan->utc, &slot.utc, origin);
    GCSNODE_STORE_(plan->utc_margin, slot.utc_margin <= INT64_C(1) << 62 ? slot.utc_margin : -1);
    return GCSNODE_OK;
}

__attribute__((cold)) static inline gcsnode_result gcsnode_refresh_(gcsnode_clock *self) {
    gcsnode_result result = GCSNODE_OK;
    int stale = 0;
    pthread_mutex_lock(&self->lock);
    /* Another thread may have done the work while we waited. */
    if (self->generation & 1 || (int64_t)GCSNODE_LOAD_(self->page[2]) != self->plan.sequence
        || gcsnode_host_ns_() > self->plan.expires) {
        int was_usable = !(self->generation & 1);
        GCSNODE_STORE_(self->generation, self->generation | 1);
        __atomic_thread_fence(__ATOMIC_RELEASE);
        result = was_usable ? gcsnode_adopt_(self, &stale) : GCSNODE_NO_TIME;
        if (result != GCSNODE_OK || (stale && gcsnode_is_replaced_(self))) {
            result = gcsnode_map_(self);
            if (result == GCSNODE_OK) result = gcsnode_adopt_(self, &stale);
        }
        if (result == GCSNODE_OK)
            __atomic_store_n(&self->generation, self->generation + 1, __ATOMIC_RELEASE);
    }
    pthread_mutex_unlock(&self->lock);
    return result;
}

static inline gcsnode_wide_ gcsnode_grown_(const gcsnode_curve_ *curve, int64_t elapsed) {
    int64_t tight = GCSNODE_LOAD_(curve->tight_span);
    gcsnode_wide_ grown = (gcsnode_wide_)elapsed * GCSNODE_LOAD_(curve->growth)
                        + ((INT64_C(1) << GCSNODE_FRACTION_BITS_) - 1);
    if (elapsed > tight)
        grown += (gcsnode_wide_)(elapsed - tight) * GCSNODE_LOAD_(curve->extra_growth);
    return (grown >> GCSNODE_FRACTION_BITS_) + GCSNODE_LOAD_(curve->error);
}

/* Returns 0 if the plan is out of date or changed meanwhile. */
static inline int gcsnode_try_read_(gcsnode_clock *self, gcsnode_reading *reading) {
    const gcsnode_plan_ *plan = &self->plan;
    uint64_t generation = __atomic_load_n(&self->generation, __ATOMIC_ACQUIRE);
    if (generation & 1) return 0;
    int64_t host = gcsnode_host_ns_();
    if ((int64_t)GCSNODE_LOAD_(self->page[2]) != GCSNODE_LOAD_(plan->sequence)
        || host > GCSNODE_LOAD_(plan->expires))
        return 0;
    int64_t elapsed = host - GCSNODE_LOAD_(plan->anchor_host);
    int64_t steered = GCSNODE_LOAD_(plan->steer_span);
    if (elapsed < steered) steered = elapsed;
    gcsnode_wide_ gained = (gcsnode_wide_)elapsed * GCSNODE_LOAD_(plan->frequency)
                         + (gcsnode_wide_)steered * GCSNODE_LOAD_(plan->steer);
    gcsnode_wide_ exact = (gained >> GCSNODE_FRACTION_BITS_) + elapsed
                        + GCSNODE_LOAD_(plan->anchor_time);
    gcsnode_wide_ error = gcsnode_grown_(&plan->origin, elapsed);
    int64_t value = gcsnode_saturate_(exact), latest = gcsnode_saturate_(exact + error);
    int64_t epoch = GCSNODE_LOAD_(plan->epoch), state = GCSNODE_LOAD_(plan->state);
    int64_t source = GCSNODE_LOAD_(plan->source), lowest = GCSNODE_LOAD_(self->floor);
    int64_t margin = GCSNODE_LOAD_(plan->utc_margin), timeline = GCSNODE_LOAD_(plan->timeline);
    int64_t cluster = !timeline ? -1 : gcsnode_saturate_(
        GCSNODE_LOAD_(plan->cluster.error) < 0 ? error : gcsnode_grown_(&plan->cluster, elapsed));
    int64_t utc = GCSNODE_LOAD_(plan->utc.error) >= 0
                ? gcsnode_saturate_(gcsnode_grown_(&plan->utc, elapsed))
                : margin < 0 ? -1 : gcsnode_saturate_(error + margin);
    /* A record appears some time after its anchor, and the one before may have run faster. */
    do {
        __atomic_thread_fence(__ATOMIC_ACQUIRE);
        if (GCSNODE_LOAD_(self->generation) != generation) return 0;
    } while (value > lowest && !__atomic_compare_exchange_n(&self->floor, &lowest, value, 1,
                                                            __ATOMIC_RELAXED, __ATOMIC_RELAXED));
    reading->time_ns = value > lowest ? value : lowest;
    reading->earliest_ns = gcsnode_saturate_(exact - error);
    reading->latest_ns = latest > lowest ? latest : lowest;
    reading->host_ns = host;
    reading->epoch = (uint64_t)epoch;
    reading->state = (gcsnode_state)state;
    reading->source = (gcsnode_source)source;
    if (__builtin_expect(value < lowest, 0)) {
        /* A time that was held is that much further from the lower end of every interval. */
        if (cluster >= 0) cluster = gcsnode_saturate_(lowest - exact + cluster);
        if (utc >= 0) utc = gcsnode_saturate_(lowest - exact + utc);
    }
    reading->utc_error_ns = utc;
    reading->cluster_error_ns = cluster;
    reading->timeline = (uint64_t)timeline;
    return 1;
}

/* `run_dir` may be NULL, for $GCSNODE_RUN_DIR or else /run/gcsnode. The daemon need not be running:
 * this fails only for a path that is too long. A relative path follows the working directory. */
static inline gcsnode_result gcsnode_clock_open(gcsnode_clock *self, const char *run_dir) {
    if (!run_dir || !*run_dir) run_dir = getenv("GCSNODE_RUN_DIR");
    if (!run_dir || !*run_dir) run_dir = "/run/gcsnode";
    memset(self, 0, sizeof *self);
    self->generation = 1;
    self->plan.epoch = -1;
    pthread_mutex_init(&self->lock, NULL);
    if ((size_t)snprintf(self->path, sizeof self->path, "%s/clock", run_dir) < sizeof self->path)
        return GCSNODE_OK;
    self->path[0] = '\0';
    errno = ENAMETOOLONG;
    return GCSNODE_SYSTEM_ERROR;
}

/* Fills `reading` only on GCSNODE_OK. After a failure, the clock works once the cause is gone. */
static inline gcsnode_result gcsnode_clock_now(gcsnode_clock *self, gcsnode_reading *reading) {
    while (!gcsnode_try_read_(self, reading)) {
        gcsnode_result result = gcsnode_refresh_(self);
        if (result != GCSNODE_OK) return result;
    }
    return GCSNODE_OK;
}

/* The interval round the clock that `scope` names. An event's stamp is its `latest_ns`. */
static inline gcsnode_result gcsnode_reading_interval(const gcsnode_reading *reading,
                                                      gcsnode_scope scope, int64_t *earliest_ns,
                                                      int64_t *latest_ns) {
    if (scope == GCSNODE_SCOPE_ORIGIN) {
        *earliest_ns = reading->earliest_ns;
        *latest_ns = reading->latest_ns;
        return GCSNODE_OK;
    }
    if (scope != GCSNODE_SCOPE_CLUSTER && scope != GCSNODE_SCOPE_UTC) return GCSNODE_UNKNOWN_SCOPE;
    int64_t error = scope == GCSNODE_SCOPE_UTC ? reading->utc_error_ns : reading->cluster_error_ns;
    if (error < 0) return GCSNODE_NO_BOUND;
    *earliest_ns = gcsnode_saturate_((gcsnode_wide_)reading->time_ns - error);
    *latest_ns = gcsnode_saturate_((gcsnode_wide_)reading->time_ns + error);
    return GCSNODE_OK;
}

/* Blocks until the interval of `scope` lies beyond `timestamp_ns`; `reading` then shows that.
 * Unless `timeline` is 0, the wait fails as soon as the node is on another one. A negative
 * `timeout_ns` waits for ever. */
static inline gcsnode_result gcsnode_clock_wait_until_passed(gcsnode_clock *self,
                                                             int64_t timestamp_ns,
                                                             gcsnode_scope scope, uint64_t timeline,
                                                             int64_t timeout_ns,
                                                             gcsnode_reading *reading) {
    /* Any sleep takes about the shortest. The clock may step or its bound shrink in the longest. */
    const int64_t shortest = 100000, longest = 50000000, began = gcsnode_host_ns_();
    for (;;) {
        int64_t earliest, latest;
        gcsnode_result result = gcsnode_clock_now(self, reading);
        if (result != GCSNODE_OK) return result;
        result = gcsnode_reading_interval(reading, scope, &earliest, &latest);
        if (result != GCSNODE_OK) return result;
        if (timeline && reading->timeline != timeline) return GCSNODE_OTHER_TIMELINE;
        if (earliest > timestamp_ns) return GCSNODE_OK;
        int64_t span = gcsnode_saturate_((gcsnode_wide_)timestamp_ns + 1 - earliest);
        int64_t left = timeout_ns < 0 ? longest : timeout_ns - (reading->host_ns - began);
        if (left <= 0) return GCSNODE_TIMED_OUT;
        if (span > left) span = left;
        struct timespec rest = {0, span < longest ? span : longest};
        if (span >= shortest) nanosleep(&rest, NULL);
    }
}

/* No thread may use the clock during or after this. */
static inline void gcsnode_clock_close(gcsnode_clock *self) {
    if (self->page) munmap((void *)(uintptr_t)self->page, GCSNODE_PAGE_SIZE_);
    self->page = NULL;
    pthread_mutex_destroy(&self->lock);
}

static inline const char *gcsnode_describe(gcsnode_result result) {
    switch (result) {
    case GCSNODE_OK: return "no error";
    case GCSNODE_NO_TIME: return "there is no time yet; start the daemon and run `gcsnode wait`";
    case GCSNODE_BAD_PAGE: return "the clock page is damaged or foreign; restart the daemon";
    case GCSNODE_OTHER_VERSION: return "the clock page has another version; update this header";
    case GCSNODE_UNKNOWN_SCOPE: return "the scope is unknown; use one of the GCSNODE_SCOPE_ values";
    case GCSNODE_NO_BOUND:
        return "there is no bound for this scope; UTC needs a reference that states its error, "
               "and the cluster's clock an up-to-date daemon";
    case GCSNODE_OTHER_TIMELINE: return "the timeline has changed; take a new stamp";
    case GCSNODE_TIMED_OUT: return "the timestamp has not surely passed yet; allow more time";
    default: return "cannot read the clock page or /proc; errno has the cause";
    }
}

#undef GCSNODE_LOAD_
#undef GCSNODE_STORE_
#endif
