"""Times other packages on a history. It runs in their environment, without this project."""

import logging
import sys
import time

import numpy as np


def do_dpc(data):
    from do_dpc.control_utils.control_structs import Bounds, InputOutputTrajectory
    from do_dpc.dpc.dpc_structs import DPCParameters
    from do_dpc.dpc.tpc import TPC, TPCRegularizationMatrices

    class Plain(TPC):
        # Its regulariser needs 70 GiB at this size, and the paper does without.
        def calculate_regularization_matrices(self):
            zeros = np.zeros((180, 180))
            return TPCRegularizationMatrices(Lambda_uu=zeros, Lambda_uy=zeros, Lambda_uz=zeros)

    options = DPCParameters(Q=np.eye(3), R=0.1 * np.eye(3), tau_p=30, tau_f=60)
    controller = Plain(options, InputOutputTrajectory(y=data["y_data"].T, u=data["u_data"].T))
    bound = np.full(3, data["bound"])
    controller.add_input_constraints(Bounds(max_values=bound, min_values=-bound))
    controller.build_optimization_problem()

    def step(u_past, y_past):
        controller.update_past_measurements(np.append(y_past[-1], u_past[-1]))
        controller.solve(solver="OSQP")
        return controller.get_next_control_action()

    for k in range(30):
        controller.update_past_measurements(np.append(data["y"][29 + k], data["u"][29 + k]))
    return step


def direct_data_driven_mpc(data):
    from direct_data_driven_mpc import lti_data_driven_mpc_controller as lti

    # It ties the past to the order n, and demands excitation of order L + 2 n on 3 inputs. 500
    # samples allow n = 30, so its problem is smaller than ours.
    controller = lti.LTIDataDrivenMPCController(
        *(30, 3, 3, data["u_data"], data["y_data"], 60),
        *(np.eye(180), 0.1 * np.eye(180), np.zeros((3, 1)), np.zeros((3, 1))),
        eps_max=1.0,
        lamb_alpha=0.01 * 411,
        lamb_sigma=1e3,
        U=np.tile([-data["bound"], data["bound"]], (3, 1)),
        c=1.0,
        slack_var_constraint_type=lti.SlackVarConstraintType.NONE,
        controller_type=lti.LTIDataDrivenMPCType.ROBUST,
        use_terminal_constraints=False,
    )

    def step(u_past, y_past):
        controller.set_past_input_output_data(*(z[-30:].reshape(-1, 1) for z in (u_past, y_past)))
        controller.update_and_solve_data_driven_mpc()
        return controller.get_optimal_control_input_at_step(0)

    return step


def deepctools(data):
    import deepctools

    bound = np.full(3, data["bound"])
    controller = deepctools.deepctools(
        *(3, 3, 500, 60, 60, data["u_data"], data["y_data"], np.eye(180), 0.1 * np.eye(180)),
        lambda_g=0.01 * 381 * np.eye(381),
        lambda_y=1e3 * np.eye(180),
        us=np.zeros((1, 3)),
        ys=np.zeros((1, 3)),
        ineqconidx={"u": [0, 1, 2]},
        ineqconbd={"lbu": -bound, "ubu": bound},
    )
    controller.init_RDeePCsolver(uloss="u", opts={"ipopt.print_level": 0, "print_time": 0})
    return lambda *past: controller.solver_step(*(z.reshape(-1, 1) for z in past))[0][:3]


if __name__ == "__main__":
    logging.disable(logging.WARNING)
    name, source, target = sys.argv[1:]
    given = dict(np.load(source))
    one_step, seconds, moves = globals()[name](given), [], []
    for now in range(60, len(given["y"])):
        started = time.perf_counter()
        moves.append(np.ravel(one_step(given["u"][now - 60 : now], given["y"][now - 60 : now])))
        seconds.append(time.perf_counter() - started)
    np.savez(target, seconds=seconds, moves=moves)
