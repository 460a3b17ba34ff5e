"""What to change when a check fails."""

_DAMAGED = (
    "The C does not do what the law does. Export again without editing the files, and try another "
    "compiler with CC. If it stays, report it with the motor file."
)
_SOLVER = "Check the motor's values and their units. If they are right, report it with the file."
_TABLES = (
    "Lower the top speed, so that the tables span less, or use --reference closed-form where the "
    "motor allows it."
)
_SAMPLING = (
    "Shorten t_s or lower the top speed, so that a turn has more samples, or raise voltage_margin, "
    "so that the current loop has voltage to act with."
)
_MISSED = (
    "Lower [diagnostics] threshold_scale, asymmetry or omega_e_min if your drive is quieter than "
    "they assume, or shorten t_s."
)
_FALSE = "Raise [diagnostics] threshold_scale or confirmation, or shorten t_s."
_HARD = (
    "The drive cannot hold this short. Lower [control] current_bandwidth or shorten t_s, or stop "
    "the drive yourself when sigma_hat comes near it."
)
_LOOP = (
    "Remove current_bandwidth from the motor file if it is set, or shorten t_s. If it stays, "
    "report it with the motor file."
)

ADVICE = {
    key: advice
    for advice, keys in {
        _DAMAGED: "c_compiles c_against_casadi c_estimator c_reference selftest memory table_files",
        _SOLVER: "nlp_error nlp_status nlp_periodic nlp_ripple power_cycle duties",
        _TABLES: "table_error table_loss table_limits table_size "
        "table_voltage table_torque table_optimum",
        _SAMPLING: "g_f steps loss derating link torque ripple ripple_limit shaped soa example",
        _MISSED: "locate severe_located",
        _FALSE: "false healthy",
        _HARD: "severe_stops severe_peak severe_loss severe_torque full_torque",
        _LOOP: "stops protections",
        "Lower [thermal] t_max by the excess, or the top speed. Give the inertia with the load, "
        "since the drive must brake in time.": "hot_spot",
        "A short with little inductance can worsen within one period, before any controller acts. "
        "Set i_peak_max under I_max by the excess, to leave room for that.": "supervised",
        "Check inertia, or set speed_bandwidth in the motor file.": "speed",
        "Lower that limit by the excess, so that the hardware keeps its margin.": "peak segment",
        "Keep [diagnostics] probe above 0, or shorten t_s. Until it passes, do not act on "
        "fault_kind alone.": "kinds",
    }.items()
    for key in keys.split()
}
