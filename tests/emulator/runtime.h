// What the scheduler and the memory checker know of each other.
#pragma once

#include <cstddef>

struct Span {
    char* start;
    size_t size;

    bool holds(const char* address, size_t bytes) const {
        return address >= start && address + bytes <= start + size;
    }
};

// Ends the launch with this message.
[[noreturn]] __attribute__((format(printf, 1, 2))) void fail(const char* format, ...);

extern int running_thread;

void watch_memory(Span stacks, Span shared, const Span* buffers, int buffer_count);
void reset_shared_memory();
void pass_barrier();
