// Just enough of CUDA C++ for g++ to compile the kernels. It includes no standard header, since
// NVRTC has none either.
#pragma once

struct Dim3 {
    unsigned x, y, z;
};

// Defined in scheduler.cpp. A thread's coordinates never change while it runs, hence `const`.
extern "C" {
__attribute__((const)) unsigned emulated_thread_index(int axis);  // A Dim3 returns slowly.
__attribute__((const)) Dim3 emulated_block_index();
__attribute__((const)) Dim3 emulated_block_shape();
__attribute__((const)) Dim3 emulated_grid_shape();
void emulated_barrier(int line);
unsigned emulated_shuffle(unsigned mask, unsigned bits, int source_lane, int line);
__attribute__((const)) int emulated_lane();
}

#ifndef EMULATOR_RUNTIME

#define threadIdx \
    (Dim3{emulated_thread_index(0), emulated_thread_index(1), emulated_thread_index(2)})
#define blockIdx emulated_block_index()
#define blockDim emulated_block_shape()
#define gridDim emulated_grid_shape()

#define __global__
#define __device__
#define __forceinline__ inline
#define __restrict__
#define __launch_bounds__(...)
#define __shared__ static __attribute__((section("emulated_shared")))
#define __syncthreads() emulated_barrier(__LINE__)

template <class T>
T shuffle(unsigned mask, T value, int source_lane, int line) {
    const unsigned bits = __builtin_bit_cast(unsigned, value);
    return __builtin_bit_cast(T, emulated_shuffle(mask, bits, source_lane, line));
}

#define __syncwarp() shuffle(~0u, 0, 0, __LINE__)
#define __shfl_sync(mask, value, lane) shuffle(mask, value, lane, __LINE__)
#define __shfl_down_sync(mask, value, delta) shuffle(mask, value, emulated_lane() + (delta), __LINE__)
#define __shfl_xor_sync(mask, value, bits) shuffle(mask, value, emulated_lane() ^ (bits), __LINE__)

inline unsigned __ballot_sync(unsigned mask, bool vote) {
    unsigned votes = unsigned(vote) << emulated_lane();
    for (int bit = 1; bit < 32; bit *= 2) votes |= __shfl_xor_sync(mask, votes, bit);
    return votes;
}

// Threads take turns, so this is atomic. There is none for floats, since we use none.
inline void atomicAdd(unsigned long long* total, unsigned long long value) { *total += value; }

// Others may add to the same word without a barrier, so the checker does not see this.
__attribute__((no_sanitize("thread"), noinline)) inline void atomicAdd(int* total, int value) {
    *total += value;
}

inline float __ldg(const float* address) { return *address; }

// One type for both operands, so that mixing signed and unsigned does not compile.
template <class T>
T min(T a, T b) {
    return a < b ? a : b;
}

template <class T>
T max(T a, T b) {
    return a > b ? a : b;
}

inline int abs(int a) { return a < 0 ? -a : a; }
inline float fminf(float a, float b) { return a < b || b != b ? a : b; }
inline float fmaxf(float a, float b) { return a > b || b != b ? a : b; }
inline float fmaf(float a, float b, float c) { return float(double(a) * b + c); }
inline float __int_as_float(int a) { return __builtin_bit_cast(float, a); }
inline int __float_as_int(float a) { return __builtin_bit_cast(int, a); }
inline long long __float2ll_rn(float a) { return __builtin_llrintf(a); }
inline int __popc(unsigned a) { return __builtin_popcount(a); }
inline float rsqrtf(float a) { return 1 / __builtin_sqrtf(a); }
inline float floorf(float a) { return __builtin_floorf(a); }
inline float exp2f(float a) { return __builtin_exp2f(a); }
inline float fabsf(float a) { return __builtin_fabsf(a); }
inline float sqrtf(float a) { return __builtin_sqrtf(a); }
inline float acosf(float a) { return __builtin_acosf(a); }
inline double __longlong_as_double(long long a) { return __builtin_bit_cast(double, a); }
inline long long __double_as_longlong(double a) { return __builtin_bit_cast(long long, a); }
inline double fmin(double a, double b) { return a < b || b != b ? a : b; }
inline double fmax(double a, double b) { return a > b || b != b ? a : b; }
inline double fabs(double a) { return __builtin_fabs(a); }
inline double rint(double a) { return __builtin_rint(a); }

// What the launcher needs to know about a kernel, taken from its type.
namespace reflection {

template <class T> constexpr const char* type_name = "uint8";  // Structures come as bytes.
template <> constexpr const char* type_name<bool> = "bool";
template <> constexpr const char* type_name<int> = "int32";
template <> constexpr const char* type_name<long long> = "int64";
template <> constexpr const char* type_name<float> = "float32";
template <> constexpr const char* type_name<double> = "float64";

struct Parameter {
    const char* dtype;
    int is_pointer, is_written, size;
};

template <class T> constexpr Parameter parameter{type_name<T>, 0, 0, sizeof(T)};
template <class T> constexpr Parameter parameter<T*>{type_name<T>, 1, 1, sizeof(T)};
template <class T> constexpr Parameter parameter<const T*>{type_name<T>, 1, 0, sizeof(T)};

template <class... T>
const Parameter* parameters(void (*)(T...)) {
    static constexpr Parameter list[] = {parameter<T>..., {}};
    return list;
}

template <class T>
__attribute__((no_sanitize("thread"), noinline)) T argument(void** arguments, int number) {
    return *static_cast<T*>(arguments[number]);
}

template <int... I> struct Numbers {};

template <class... T, int... I>
void call(void (*kernel)(T...), void** arguments, Numbers<I...>) {
    kernel(argument<T>(arguments, I)...);
}

template <class... T>
void call(void (*kernel)(T...), void** arguments) {
    call(kernel, arguments, Numbers<__integer_pack(sizeof...(T))...>{});
}

}  // namespace reflection

extern "C" __attribute__((visibility("hidden"))) char __start_emulated_shared[],
    __stop_emulated_shared[];

// Makes the section exist in kernels without shared memory.
asm(".pushsection emulated_shared, \"aw\"; .popsection");

#define EXPORT_KERNEL(name)                                                                  \
    extern "C" const void* kernel_parameters() { return reflection::parameters(name); }      \
    extern "C" void kernel_call(void** arguments) { reflection::call(name, arguments); }     \
    extern "C" char* shared_start() { return __start_emulated_shared; }                      \
    extern "C" char* shared_stop() { return __stop_emulated_shared; }

#endif
