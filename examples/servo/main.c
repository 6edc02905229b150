/* The servo's firmware, with a model of the motor in place of the hardware. */
#include <math.h>
#include <stdio.h>

#include "servo.h"

static double angle, speed, volts, load;

static double read_encoder(void) { return round(angle / 0.0015) * 0.0015; }
static void write_volts(double value) { volts = value; }

static void wait_for_next_sample(void) {
  for (int i = 0; i < 100; i++) {
    angle += speed * servo_DT / 100;
    speed += (10 * (volts - load) - 8 * speed) * servo_DT / 100;
  }
}

static servo_controller controller;

int main(void) {
  double u[servo_INPUTS] = {0};
  servo_init(&controller);
  printf("t,target,angle,speed,volts,status\n");
  for (int k = 0; k < 350; k++) {
    double target = k < 200 ? 1.0 : -2.0; /* the second is beyond the limit */
    if (k == 0 || k == 200) servo_set_outputs(&controller, &target);
    if (k == 80) load = 2;

    double y[servo_MEASUREMENTS] = {read_encoder()};
    write_volts(u[0]); /* the last sample's move, since delay = 1 */
    int status = servo_step(&controller, y, u);

    printf("%.2f,%g,%.4f,%.3f,%.3f,%d\n", k * servo_DT, target, angle, speed, volts, status);
    wait_for_next_sample();
  }
  return 0;
}
