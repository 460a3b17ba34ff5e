{% include "banner.h" %}
/*
 * Memory placement. Define ISC_TC397 to put the fast step into CPU0's program scratchpad, and its
 * constants and state next to that core. The slow side's blocks stay in flash, since some motors'
 * would not fit. Without ISC_TC397, everything here is empty.
 * The section names are those of Infineon's iLLD linker scripts. Each function has a section of its
 * own, so that the linker can drop what is never called. Define ISC_FLASH_CODE as well to leave
 * this motor's code in flash, where the scratchpad cannot hold a second one.
 */
#ifndef ISC_SECTIONS_H
#define ISC_SECTIONS_H

#if defined(ISC_TC397) && defined(__TASKING__)
#define ISC_DATA_BEGIN \
    _Pragma("section farrom \"rodata_cpu0\"") \
    _Pragma("section farbss \"bss_cpu0\"")
#define ISC_FLASH_SECTIONS_BEGIN _Pragma("section code \"text_cpu0\"") ISC_DATA_BEGIN
#if defined(ISC_FLASH_CODE)
#define ISC_SECTIONS_BEGIN ISC_FLASH_SECTIONS_BEGIN
#else
#define ISC_SECTIONS_BEGIN _Pragma("section code \"cpu0_psram\"") ISC_DATA_BEGIN
#endif
#define ISC_SECTIONS_END \
    _Pragma("section code restore") \
    _Pragma("section farrom restore") \
    _Pragma("section farbss restore")
#else
#define ISC_FLASH_SECTIONS_BEGIN
#define ISC_SECTIONS_BEGIN
#define ISC_SECTIONS_END
#endif

#if defined(ISC_TC397) && !defined(__TASKING__) && (defined(__HIGHTEC__) || defined(__GNUC__))
#if defined(ISC_FLASH_CODE)
#define ISC_CODE_IN(name)
#elif defined(__tricore__) && defined(__has_attribute)
#if __has_attribute(asection)
/* The flags that the stock linker scripts expect of code in CPU0's RAM. */
#define ISC_CODE_IN(name) __attribute__((asection(name, "f=axwc0")))
#endif
#endif
#if !defined(ISC_CODE_IN)
#define ISC_CODE_IN(name) __attribute__((section(name)))
#endif
#define ISC_CONST __attribute__((section(".rodata_cpu0")))
#define ISC_BSS __attribute__((section(".bss_cpu0")))
#else
#define ISC_CODE_IN(name)
#define ISC_CONST
#define ISC_BSS
#endif

/** For a function of your own. */
#define ISC_CODE ISC_CODE_IN(".cpu0_psram")

#endif
