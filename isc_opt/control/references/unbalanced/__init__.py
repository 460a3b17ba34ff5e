"""The reference problem with the negative sequence in it, and its limits in their order.

1. The voltage
2. The phase peak
3. In speed mode, the torque that holds a load which drives the motor
4. Loss and heat, and the motor's other constraints
5. Torque that is not against the request
6. torque_ripple_max
7. The requested torque
8. The least ripple, and then the least loss

It is convex on a round rotor. Three instances take turns, with one Newton step each: for the
request, for the highest torque and for the lowest. Each block adds some limits to that step.
"""
