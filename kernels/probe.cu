// Shows that compiling, launching and reading back all work.
extern "C" __global__ void probe(int* answer, int question) { *answer = question + 1; }
