/* Noise with a memory, as _noise.pyx lays it out. docs/method.md has the model.
 *
 * `unmix` turns a frame's D features into D independent processes of unit innovations. Each has a
 * memory of P numbers: the first N follow its noise, and the others the steps of its signal. */
#ifndef FHMMSEP_NOISE_H
#define FHMMSEP_NOISE_H

#include "dispatch.h"

#define WIDEST 8 /* lanes; P is a multiple of this */

/* The rows of `bank`. Each frame, memory[p] becomes BELOW * memory[p - 1] + SAME * memory[p]
 * + ABOVE * memory[p + 1] + NOISE_IN * noise + STEP_IN * step. */
enum { BELOW, SAME, ABOVE, NOISE_IN, STEP_IN, BANK_ROWS };

typedef struct {
    ptrdiff_t D, P, N;
    int mixed;                  /* whether `unmix` is more than its diagonal */
    double log_det;             /* of `unmix` */
    const double *unmix;        /* (D, D) */
    const double *bank;         /* (BANK_ROWS, P) */
    const double *coefficients; /* (D, P): from the memory to the noise that it predicts */
    const double *lead;         /* (D): and from the step of the frame itself */
    const double *prior;        /* (D, N, N): the memory's covariance where nothing is known */
    const double *dof;          /* (D): of Student's t; infinite for the Gaussian */
    const double *log_norm;     /* (D): its log density at 0 */
    const double *dither;       /* (D): the variance that rounding adds */
} Noise;

#endif
