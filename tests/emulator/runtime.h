// What the scheduler, the memory checker and the traffic counter know of each other.
#pragma once

#include <cstddef>

struct Span {
    char* start;
    size_t size;

    bool holds(const char* address, size_t bytes) const {
        return size_t(address - start) < size && address + bytes <= start + size;
    }
};

// Ends the launch with this message.
[[noreturn]] __attribute__((format(printf, 1, 2))) void fail(const char* format, ...);

extern int running_thread;

void watch_memory(Span stacks, Span shared, const Span* buffers, int buffer_count);
void reset_shared_memory();
void pass_barrier();

extern bool counts_traffic;
void note_access(const void* site, bool is_shared, size_t offset, size_t bytes);
void settle_requests();  // Whenever the lanes of a warp meet.
