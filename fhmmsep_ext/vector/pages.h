/* Memory that is new to the process faults at the first write to each page, which can take longer
 * than a kernel's arithmetic. Linux maps them all in one call at about half the cost. */
#include <stddef.h>

#ifdef __linux__
#include <stdint.h>
#include <sys/mman.h>
#include <unistd.h>

#ifndef MADV_POPULATE_WRITE
#define MADV_POPULATE_WRITE 23 /* Linux before 5.14 refuses it, which does no harm */
#endif

static void map_pages(void *memory, size_t bytes) {
    uintptr_t page = sysconf(_SC_PAGESIZE), address = (uintptr_t)memory;
    uintptr_t first = (address + page - 1) / page * page, end = (address + bytes) / page * page;
    unsigned char mapped; /* a heap grows at its end, so the last page tells whether any is new */
    if (first < end && mincore((void *)(end - page), page, &mapped) == 0 && !(mapped & 1))
        madvise((void *)first, end - first, MADV_POPULATE_WRITE);
}
#else
static void map_pages(void *memory, size_t bytes) { (void)memory, (void)bytes; }
#endif
