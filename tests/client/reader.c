/* The C reader under a test's control. Usage: reader RUN_DIR. One reply line for each request:
 *   at HOST    a reading at that host time, or at the real one if HOST is 0
 *   wait SCOPE STAMP TIMELINE TIMEOUT   replies as `at` does
 *   race COUNT four threads read COUNT times each; replies with the number of broken promises
 */
#ifndef _DEFAULT_SOURCE
#define _DEFAULT_SOURCE 1
#endif
#include <time.h>

static long long injected;

static int injected_clock(clockid_t which, struct timespec *now) {
    if (!injected) return clock_gettime(which, now);
    now->tv_sec = injected / 1000000000;
    now->tv_nsec = injected % 1000000000;
    return 0;
}

#define clock_gettime injected_clock
#include "gcsnode_clock.h"

static gcsnode_clock shared;
static long long rounds, broken;
static int64_t published;

static void *race(void *unused) {
    for (long long round = 0; round < rounds; round++) {
        gcsnode_reading reading;
        int64_t before = __atomic_load_n(&published, __ATOMIC_ACQUIRE);
        int good = gcsnode_clock_now(&shared, &reading) == GCSNODE_OK;
        if (good) {
            int64_t truth = INT64_C(1800000000000000000) + reading.host_ns;
            good = reading.time_ns >= before && reading.earliest_ns <= truth
                && truth <= reading.latest_ns;
            __atomic_store_n(&published, reading.time_ns, __ATOMIC_RELEASE);
        }
        if (!good) __atomic_fetch_add(&broken, 1, __ATOMIC_RELAXED);
    }
    return unused;
}

int main(int count, char **arguments) {
    char request[8];
    long long number;
    if (gcsnode_clock_open(&shared, count > 1 ? arguments[1] : NULL) != GCSNODE_OK) return 1;
    while (scanf("%7s %lld", request, &number) == 2) {
        if (strcmp(request, "race") == 0) {
            pthread_t threads[4];
            rounds = number;
            for (int index = 0; index < 4; index++) pthread_create(&threads[index], NULL, race, NULL);
            for (int index = 0; index < 4; index++) pthread_join(threads[index], NULL);
            printf("%lld\n", broken);
        } else {
            gcsnode_reading reading;
            gcsnode_result result;
            long long stamp, timeline, timeout;
            if (strcmp(request, "wait") == 0) {
                if (scanf("%lld %lld %lld", &stamp, &timeline, &timeout) != 3) return 1;
                injected = 0;
                result = gcsnode_clock_wait_until_passed(&shared, stamp, (gcsnode_scope)number,
                                                         (uint64_t)timeline, timeout, &reading);
            } else {
                injected = number;
                result = gcsnode_clock_now(&shared, &reading);
            }
            if (result != GCSNODE_OK)
                printf("%d %s\n", (int)result, gcsnode_describe(result));
            else
                printf("0 %ld %ld %ld %lu %d %ld %d %ld %ld %lu\n", reading.time_ns,
                       reading.earliest_ns, reading.latest_ns, reading.epoch, (int)reading.state,
                       reading.host_ns, (int)reading.source, reading.utc_error_ns,
                       reading.cluster_error_ns, reading.timeline);
        }
        fflush(stdout);
    }
    gcsnode_clock_close(&shared);
    return 0;
}
