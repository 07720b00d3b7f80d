// Runs a grid one block at a time, with each thread of the block as a fiber.
//
// A warp runs on, from shuffle to shuffle, until it meets a barrier; only then does the next one
// start. That is as far apart as hardware may let warps drift.

#include <setjmp.h>
#include <ucontext.h>

#include <algorithm>
#include <cstdarg>
#include <cstdio>

#define EMULATOR_RUNTIME
#include "cuda.h"
#include "runtime.h"

int running_thread;

namespace {

constexpr int WARP = 32, MOST_THREADS = 1024;
constexpr size_t STACK_BYTES = 65 * 1024;

enum class Stop { barrier, shuffle, end };

struct Fiber {
    ucontext_t first_entry;
    jmp_buf resume;  // Switching with these makes no system call, unlike swapcontext.
    bool started;
    Dim3 index;
    Stop stop;
    int line, shuffles;
    unsigned offered[2];  // A lane may be one shuffle ahead of the lane that reads it.
};

Fiber fibers[MOST_THREADS];
alignas(64) char stack_memory[MOST_THREADS][STACK_BYTES];
jmp_buf scheduler, failure;
char message[256];

Dim3 grid, block, block_index;
void (*kernel)(void**);
void** arguments;
bool backwards;

Dim3 unflatten(unsigned number, Dim3 shape) {
    return {number % shape.x, number / shape.x % shape.y, number / shape.x / shape.y};
}

int in_order(int turn, int count) { return backwards ? count - 1 - turn : turn; }

void pause_at(Stop stop, int line) {
    Fiber& fiber = fibers[running_thread];
    fiber.stop = stop;
    fiber.line = line;
    if (!_setjmp(fiber.resume)) _longjmp(scheduler, 1);
}

void run_one_thread_of_each_block() {
    while (true) {
        fibers[running_thread].shuffles = 0;
        kernel(arguments);
        pause_at(Stop::end, 0);
    }
}

void resume(int thread) {
    running_thread = thread;
    if (_setjmp(scheduler)) return;
    if (fibers[thread].started) _longjmp(fibers[thread].resume, 1);
    fibers[thread].started = true;
    setcontext(&fibers[thread].first_entry);
}

Stop common_stop(int first, int count) {
    for (int thread = first; thread < first + count; ++thread) {
        if (fibers[thread].stop != fibers[first].stop || fibers[thread].line != fibers[first].line) {
            fail("threads diverge: %d stops at line %d and %d at line %d (0 is the end)", first,
                 fibers[first].line, thread, fibers[thread].line);
        }
    }
    return fibers[first].stop;
}

void run_block(int threads) {
    const int warps = (threads + WARP - 1) / WARP;
    reset_shared_memory();
    do {
        for (int turn = 0; turn < warps; ++turn) {
            const int first = in_order(turn, warps) * WARP, lanes = std::min(WARP, threads - first);
            do {
                for (int lane = 0; lane < lanes; ++lane) resume(first + in_order(lane, lanes));
                if (counts_traffic) settle_requests();
            } while (common_stop(first, lanes) == Stop::shuffle);
        }
        pass_barrier();
    } while (common_stop(0, threads) == Stop::barrier);
}

void run_grid() {
    const int threads = block.x * block.y * block.z, blocks = grid.x * grid.y * grid.z;
    for (int thread = 0; thread < threads; ++thread) {
        Fiber& fiber = fibers[thread];
        getcontext(&fiber.first_entry);
        fiber.first_entry.uc_stack = {stack_memory[thread], 0, STACK_BYTES};
        makecontext(&fiber.first_entry, run_one_thread_of_each_block, 0);
        fiber.started = false;
        fiber.index = unflatten(thread, block);
    }
    for (int turn = 0; turn < blocks; ++turn) {
        block_index = unflatten(in_order(turn, blocks), grid);
        run_block(threads);
    }
}

}  // namespace

void fail(const char* format, ...) {
    const int used = std::sprintf(message, "block %u, thread %d: ", block_index.x, running_thread);
    va_list values;
    va_start(values, format);
    std::vsnprintf(message + used, sizeof message - used, format, values);
    va_end(values);
    _longjmp(failure, 1);
}

unsigned emulated_thread_index(int axis) {
    const Dim3& index = fibers[running_thread].index;
    return axis == 0 ? index.x : axis == 1 ? index.y : index.z;
}

Dim3 emulated_block_index() { return block_index; }
Dim3 emulated_block_shape() { return block; }
Dim3 emulated_grid_shape() { return grid; }
int emulated_lane() { return running_thread % WARP; }

void emulated_barrier(int line) { pause_at(Stop::barrier, line); }

unsigned emulated_shuffle(unsigned mask, unsigned bits, int source_lane, int line) {
    if (mask != 0xffffffffu || block.x * block.y * block.z % WARP) {
        fail("line %d shuffles within part of a warp, which is not emulated", line);
    }
    Fiber& fiber = fibers[running_thread];
    const int slot = fiber.shuffles++ % 2;
    fiber.offered[slot] = bits;
    pause_at(Stop::shuffle, line);
    if (source_lane < 0 || source_lane >= WARP) return bits;
    return fibers[running_thread - emulated_lane() + source_lane].offered[slot];
}

// Returns what went wrong, or null.
extern "C" const char* emulated_launch(void (*call)(void**), void** argument_list,
                                       const Dim3* grid_and_block, const Span* shared,
                                       const Span* buffers, int buffer_count, bool reversed) {
    kernel = call;
    arguments = argument_list;
    grid = grid_and_block[0];
    block = grid_and_block[1];
    backwards = reversed;
    watch_memory({stack_memory[0], sizeof stack_memory}, *shared, buffers, buffer_count);
    if (_setjmp(failure)) return message;
    run_grid();
    return nullptr;
}
