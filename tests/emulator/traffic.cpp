// Counts what a GPU's memory would make of a kernel's accesses.
//
// The lanes of a warp run one after another here. Their n-th accesses from one instruction since
// they last met make up one request, as they would in lockstep.

#include <algorithm>
#include <map>
#include <set>
#include <vector>

#include "runtime.h"

bool counts_traffic;

namespace {

constexpr size_t BANKS = 32, WORD = 4, SECTOR = 32;

struct Instruction {
    bool is_shared;
    int thread = -1;
    size_t turn = 0;
    std::vector<std::set<size_t>> requests;  // The words that each one touches.
};

struct Traffic {
    long long least_passes, passes, least_sectors, sectors;
} traffic;

std::map<const void*, Instruction> instructions;

}  // namespace

void note_access(const void* site, bool is_shared, size_t offset, size_t bytes) {
    Instruction& instruction = instructions[site];
    instruction.is_shared = is_shared;
    instruction.turn = instruction.thread == running_thread ? instruction.turn + 1 : 0;
    instruction.thread = running_thread;
    if (instruction.turn == instruction.requests.size()) instruction.requests.emplace_back();
    for (size_t at = offset; at < offset + bytes; at += WORD) {
        instruction.requests[instruction.turn].insert(at / WORD);
    }
}

void settle_requests() {
    for (const auto& [site, instruction] : instructions) {
        for (const std::set<size_t>& words : instruction.requests) {
            if (instruction.is_shared) {
                int per_bank[BANKS] = {};
                for (size_t word : words) ++per_bank[word % BANKS];
                traffic.least_passes += (words.size() + BANKS - 1) / BANKS;
                traffic.passes += *std::max_element(per_bank, per_bank + BANKS);
            } else {
                std::set<size_t> sectors;
                for (size_t word : words) sectors.insert(word * WORD / SECTOR);
                traffic.least_sectors += (words.size() * WORD + SECTOR - 1) / SECTOR;
                traffic.sectors += sectors.size();
            }
        }
    }
    instructions.clear();
}

// Hands over the counts so far, and sets whether to go on counting.
extern "C" void take_traffic(Traffic* counts, bool go_on) {
    *counts = traffic;
    traffic = {};
    counts_traffic = go_on;
}
