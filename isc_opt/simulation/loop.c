/* The closed loop's time steps, around three functions with CasADi's calling convention. */
#include <string.h>

typedef int (*casadi_t)(const double **arg, double **res, long long *iw, double *w, int mem);

typedef struct {
    casadi_t sense, control, actuate;
    long long hardware, memory, stimulus, given, output, truth; /* sizes */
    const double *calibration;
    double *spare; /* as large as the state: CasADi's code cannot work in place */
    const double **arg;
    double **res;
    long long *iw;
    double *w;
} loop_t;

void run_loop(const loop_t *loop, double *state, const double *parameters, const double *stimulus,
              double *values, long long steps)
{
    const double **arg = loop->arg;
    double **res = loop->res;
    double *now = state, *next = loop->spare;
    for (long long k = 0; k < steps; k++) {
        double *given = values, *output = given + loop->given, *truth = output + loop->output;
        arg[0] = now, arg[1] = stimulus, arg[2] = parameters, res[0] = given;
        loop->sense(arg, res, loop->iw, loop->w, 0);
        arg[0] = now + loop->hardware, arg[1] = given, arg[2] = loop->calibration;
        res[0] = next + loop->hardware, res[1] = output;
        loop->control(arg, res, loop->iw, loop->w, 0);
        arg[0] = now, arg[1] = stimulus, arg[2] = output, arg[3] = parameters;
        res[0] = next, res[1] = truth;
        loop->actuate(arg, res, loop->iw, loop->w, 0);

        double *done = now;
        now = next, next = done;
        stimulus += loop->stimulus, values = truth + loop->truth;
    }
    if (now != state) {
        memcpy(state, now, (size_t)(loop->hardware + loop->memory) * sizeof *state);
    }
}
