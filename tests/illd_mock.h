/* Just enough of iLLD's shape to run the TC397 glue on a host. It proves nothing about iLLD. */
#ifndef ILLD_MOCK_H
#define ILLD_MOCK_H

#include <stdint.h>

typedef uint8_t boolean;
typedef uint32_t Ifx_TimerValue;
typedef struct { struct { uint32_t VF, RESULT; } B; } Ifx_EVADC_G_RES;
typedef Ifx_EVADC_G_RES IfxEvadc_Adc_Channel;
typedef struct { Ifx_TimerValue period; } IfxGtm_Tom_Timer;
typedef enum { Ifx_Pwm_Mode_off, Ifx_Pwm_Mode_centerAligned } Ifx_Pwm_Mode;
typedef struct { Ifx_TimerValue *on_times; Ifx_Pwm_Mode mode; } IfxGtm_Tom_PwmHl;

#define IFX_INTERRUPT(name, table, priority) void name(void)
#define IfxEvadc_Adc_getResult(channel) (*(channel))
#define IfxGtm_Tom_Timer_getPeriod(timer) ((timer)->period)
#define IfxGtm_Tom_Timer_disableUpdate(timer) (void)(timer)
#define IfxGtm_Tom_Timer_applyUpdate(timer) (void)(timer)
#define IfxGtm_Tom_PwmHl_setMode(pwm, new_mode) ((pwm)->mode = (new_mode))
#define IfxCpu_disableInterrupts() 1u
#define IfxCpu_restoreInterrupts(state) (void)(state)
#define IfxCpu_resetAndStartCounters(mode) (void)0

uint32_t IfxCpu_getClockCounter(void);
void IfxGtm_Tom_PwmHl_setOnTime(IfxGtm_Tom_PwmHl *pwm, Ifx_TimerValue *on_times);
void isc_adc_interrupt(void);

#endif
