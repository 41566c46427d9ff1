/* One source, three machine codes. setup.py compiles vector/NAME.c once for each path and links
 * all three into _NAME.pyx, which picks one at each call. */
#ifndef FHMMSEP_DISPATCH_H
#define FHMMSEP_DISPATCH_H

#include <stddef.h>

#if defined(__x86_64__) && defined(__GNUC__)
#define HAS_X86_PATHS 1
#else
#define HAS_X86_PATHS 0
#endif

enum { PATH_PLAIN, PATH_AVX2, PATH_AVX512 };

/* Declare the three builds of a kernel, and choose among them. */
#define DECLARE_KERNEL(type, name, parameters) \
    type name##_plain parameters, name##_avx2 parameters, name##_avx512 parameters
#define ON_PATH(path, name) \
    ((path) == PATH_AVX512 ? name##_avx512 : (path) == PATH_AVX2 ? name##_avx2 : name##_plain)

static inline int widest_path(void) {
#if HAS_X86_PATHS
    if (__builtin_cpu_supports("avx2") && __builtin_cpu_supports("fma"))
        return __builtin_cpu_supports("avx512f") ? PATH_AVX512 : PATH_AVX2;
#endif
    return PATH_PLAIN;
}

#endif
