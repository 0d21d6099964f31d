// Stamps an event so that any event that begins later, on any node, gets a larger stamp.
//
//	CGO_CFLAGS=-I$(dirname HEADER) go run order_events.go TEXT [RUN_DIR]
//
// HEADER is what gcsnode.client.header_path() gives.
package main

// #include "gcsnode_clock.h"
import "C"

import (
	"encoding/json"
	"errors"
	"log"
	"os"
	"time"
	"unsafe"
)

// A Clock may be shared between goroutines. It lives in C's memory, as it must never move.
type Clock struct{ handle *C.gcsnode_clock }

// Open takes "" for the usual run folder.
func Open(runDir string) (Clock, error) {
	path := C.CString(runDir)
	defer C.free(unsafe.Pointer(path))
	clock := Clock{(*C.gcsnode_clock)(C.malloc(C.sizeof_gcsnode_clock))}
	return clock, check(C.gcsnode_clock_open(clock.handle, path))
}

// Commit returns a stamp once UTC has surely passed it.
func (clock Clock) Commit(timeout time.Duration) (int64, error) {
	var reading C.gcsnode_reading
	var earliest, stamp C.int64_t
	result := C.gcsnode_clock_now(clock.handle, &reading)
	if result == C.GCSNODE_OK {
		result = C.gcsnode_reading_interval(&reading, C.GCSNODE_SCOPE_UTC, &earliest, &stamp)
	}
	if result == C.GCSNODE_OK {
		result = C.gcsnode_clock_wait_until_passed(
			clock.handle, stamp, C.GCSNODE_SCOPE_UTC, 0, C.int64_t(timeout), &reading)
	}
	return int64(stamp), check(result)
}

func check(result C.gcsnode_result) error {
	if result == C.GCSNODE_OK {
		return nil
	}
	return errors.New(C.GoString(C.gcsnode_describe(result)))
}

func main() {
	log.SetFlags(0)
	if len(os.Args) < 2 || len(os.Args) > 3 {
		log.Fatal("usage: order_events TEXT [RUN_DIR]")
	}
	clock, err := Open(append(os.Args, "")[2])
	if err != nil {
		log.Fatal(err)
	}
	stamp, err := clock.Commit(5 * time.Second)
	if err != nil {
		log.Fatal(err)
	}
	json.NewEncoder(os.Stdout).Encode(map[string]any{"stamp_ns": stamp, "event": os.Args[1]})
}
