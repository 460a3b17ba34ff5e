/*
 * Inlined, the records that last only one step stay in registers. The slow side's blocks are called
 * instead, so that the entry points share them.
 * ISC_FENCE is no instruction. It keeps a compiler from holding on to more values than it has
 * registers for: past it, they are read from the state again, and are not saved on the stack too.
 */
#if defined(__GNUC__) && defined(__OPTIMIZE__)
#define ISC_INLINE static inline __attribute__((always_inline))
#define ISC_NOT_INLINED __attribute__((noinline))
#define ISC_FENCE() __asm__ volatile("" ::: "memory")
#define ISC_ALIGNED(pointer) __builtin_assume_aligned((pointer), 4)
#else
#define ISC_INLINE static inline
#define ISC_NOT_INLINED
#define ISC_FENCE()
#define ISC_ALIGNED(pointer) (pointer)
#endif
#define ISC_CALLED static ISC_NOT_INLINED

/* Keeps the compiler and the core from moving an access across the hand-over. Yours may replace it. */
#if defined(ISC_BARRIER)
#elif defined(__TASKING__)
#define ISC_BARRIER() __dsync()
#elif defined(__tricore__)
#define ISC_BARRIER() __asm__ volatile("dsync" ::: "memory")
#elif defined(__ATOMIC_ACQ_REL)
#define ISC_BARRIER() __atomic_thread_fence(__ATOMIC_ACQ_REL)
#else
/* The compiler cannot see through this call. That is enough for one core, but not for two. */
static void isc_nothing(void) {}
static void (*const volatile isc_opaque)(void) = &isc_nothing;
#define ISC_BARRIER() isc_opaque()
#endif

ISC_SECTIONS_BEGIN

/* In pieces that a compiler moves several words at a time. A library's memcpy moves one. */
ISC_INLINE void isc_copy(unsigned char *to, const unsigned char *from, size_t size)
{
    unsigned char *target = ISC_ALIGNED(to);
    const unsigned char *source = ISC_ALIGNED(from);
    const size_t whole = size - (size % 64u);
    ISC_FENCE();
    for (size_t k = 0u; k < whole; k += 64u) {
        (void)memcpy(&target[k], &source[k], 64u);
    }
    (void)memcpy(&target[whole], &source[whole], size % 64u);
}

{% include "core/maths.h" %}

ISC_SECTIONS_END
