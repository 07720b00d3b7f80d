// Checks every load and store of a kernel.
//
// Kernels are compiled with -fsanitize=thread,bounds-strict but not linked to the sanitisers, so
// the compiler's hooks land here.

#include <cstring>
#include <vector>

#include "runtime.h"

namespace {

constexpr int SEVERAL = -1;

// The last use of a shared word. A phase is the stretch between two barriers.
struct History {
    int write_phase = -1, writer = 0;
    int read_phase = -1, reader = 0;
};

Span stacks, shared;
std::vector<Span> buffers;
std::vector<History> histories;
int phase;

__attribute__((always_inline)) inline void check_shared_word(size_t word, bool writes) {
    History& last = histories[word];
    const bool races = (last.write_phase == phase && last.writer != running_thread) ||
                       (writes && last.read_phase == phase && last.reader != running_thread);
    if (races) fail("race on shared word %zu: a barrier is missing", word);
    if (writes) {
        last.write_phase = phase;
        last.writer = running_thread;
        return;
    }
    if (last.write_phase < 0) fail("read of shared word %zu before any write", word);
    const bool alone = last.read_phase != phase || last.reader == running_thread;
    last.reader = alone ? running_thread : SEVERAL;
    last.read_phase = phase;
}

// Inlined into the hooks, so that the return address tells which instruction called.
__attribute__((always_inline)) inline void check(const char* address, size_t bytes, bool writes) {
    if (stacks.holds(address, bytes)) return;
    if (shared.holds(address, bytes)) {
        const size_t first = address - shared.start;
        if (counts_traffic) note_access(__builtin_return_address(0), true, first, bytes);
        for (size_t word = first / 4; word * 4 < first + bytes; ++word) {
            check_shared_word(word, writes);
        }
        return;
    }
    for (const Span& buffer : buffers) {
        if (!buffer.holds(address, bytes)) continue;
        // Offsets, since a GPU aligns each allocation.
        if (counts_traffic) {
            note_access(__builtin_return_address(0), false, address - buffer.start, bytes);
        }
        return;
    }
    fail("out of bounds: %s of %zu bytes outside every argument", writes ? "write" : "read", bytes);
}

}  // namespace

void watch_memory(Span stack_span, Span shared_span, const Span* first_buffer, int buffer_count) {
    stacks = stack_span;
    shared = shared_span;
    buffers.assign(first_buffer, first_buffer + buffer_count);
}

void reset_shared_memory() {
    std::memset(shared.start, 0xff, shared.size);
    histories.assign((shared.size + 3) / 4, History{});
    phase = 0;
}

void pass_barrier() { ++phase; }

#define DEFINE_HOOKS(bytes)                                                          \
    extern "C" void __tsan_read##bytes(char* address) { check(address, bytes, false); } \
    extern "C" void __tsan_write##bytes(char* address) { check(address, bytes, true); }

DEFINE_HOOKS(1)
DEFINE_HOOKS(2)
DEFINE_HOOKS(4)
DEFINE_HOOKS(8)
DEFINE_HOOKS(16)

extern "C" void __tsan_read_range(char* address, size_t bytes) { check(address, bytes, false); }
extern "C" void __tsan_write_range(char* address, size_t bytes) { check(address, bytes, true); }
extern "C" void __tsan_init() {}

struct SourceLocation {
    const char* file;
    unsigned line;
};

extern "C" void __ubsan_handle_out_of_bounds_abort(SourceLocation* where, size_t index) {
    fail("out of bounds: index %d on line %u", int(index), where->line);
}
