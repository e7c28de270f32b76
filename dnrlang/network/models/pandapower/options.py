"""What becomes of the options that a file saves for `runpp`, in `user_pf_options`."""

# These say what the network is, and count as they do in `runpp`.
OF_THE_MODEL = (
    *("trafo_model", "trafo_loading", "trafo3w_losses", "calculate_voltage_angles"),
    *("voltage_depend_loads", "enforce_p_lims", "enforce_q_lims", "delta_q", "distributed_slack"),
    *("switch_rx_ratio", "neglect_open_switch_branches", "consider_line_temperature"),
    *("tdpf", "tdpf_delay_s", "tdpf_update_r_theta"),
)
# These say how to reach the solution, and are tried where our own way fails. All others are
# dropped: they set the tolerance, skip results or checks, or reuse an earlier power flow.
OF_THE_METHOD = ("algorithm", "init", "init_vm_pu", "init_va_degree", "max_iteration")
