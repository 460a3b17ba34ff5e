{% include "banner.h" %}
/*
 * Memory placement. Define ISC_TC397 to put the control step into CPU0's program scratchpad, and
 * its constants and state next to that core. Without it, everything here is empty.
 * The section names are those of Infineon's iLLD linker scripts.
 */
#ifndef ISC_SECTIONS_H
#define ISC_SECTIONS_H

#if defined(ISC_TC397) && defined(__TASKING__)
#define ISC_SECTIONS_BEGIN \
    _Pragma("section code \"cpu0_psram\"") \
    _Pragma("section farrom \"rodata_cpu0\"") \
    _Pragma("section farbss \"bss_cpu0\"")
#define ISC_SECTIONS_END \
    _Pragma("section code restore") \
    _Pragma("section farrom restore") \
    _Pragma("section farbss restore")
#else
#define ISC_SECTIONS_BEGIN
#define ISC_SECTIONS_END
#endif

#if defined(ISC_TC397) && !defined(__TASKING__) && (defined(__HIGHTEC__) || defined(__GNUC__))
#define ISC_CODE __attribute__((section(".cpu0_psram")))
#define ISC_CONST __attribute__((section(".rodata_cpu0")))
#define ISC_BSS __attribute__((section(".bss_cpu0")))
#else
#define ISC_CODE
#define ISC_CONST
#define ISC_BSS
#endif

#endif
