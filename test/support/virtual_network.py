"""The protocol's three machines on a seeded schedule, with a clock and a network of their own.

The network carries the protocol's plain records. Each kind keeps its order on the way to each
listener, and no two kinds keep any order between them. `schedules.py` makes the trouble, and
`audit.py` checks what comes of it.
"""

import heapq
import itertools
import math
import random
from collections import defaultdict, deque
from functools import partial

import numpy as np

from afd_ros.hardware.plan_player import Abort
from afd_ros.problem.geometry import Pose
from afd_ros.protocol import bridge, planner, pruner, pruner_events, pruner_settings
from afd_ros.protocol.messages import (
    LISTENERS,
    ROLES,
    Applied,
    Beat,
    Interrupt,
    Now,
    Offer,
    Readiness,
    Report,
    Tick,
)
from afd_ros.protocol.rounds import Answer, Request
from afd_ros.protocol.state_machine import BEAT
from support.audit import Audit
from support.virtual_robot import (
    PAUSE,
    PROBLEM,
    WITH_LIDAR,
    Cart,
    Ledger,
    leg_samples,
    plan_for,
    sighting,
)

TICKS = {"planner": 0.1, "pruner": 0.1, "bridge": 0.07}  # coarse, to be quick
SENSOR_PERIOD, SCAN_PERIOD, TRANSIT = 0.09, 0.13, 0.02
KEPT = {Offer: 1, Report: 1, Applied: 200}  # how many a listener gets that comes late
COMPUTER = {"planner": "workstation", "pruner": "robot", "bridge": "robot"}


class Link:
    """From one role to another, for one kind of record."""

    __slots__ = ("delay", "found", "last_arrival", "loss")

    def __init__(self):
        self.found, self.loss, self.delay, self.last_arrival = True, 0.0, 0.0, 0.0


class Process:
    def __init__(self, role, machine):
        self.role, self.machine = role, machine
        self.alive, self.stalls, self.jump = True, 0, 0.0
        self.backlog, self.overdue = [], []  # the events and the timers of a stall
        self.sent = {kind: deque(maxlen=depth) for kind, depth in KEPT.items()}


class Network:
    def __init__(self, seed, steps=3, rounds=1, fits_until=math.inf, lidar=False, legs=""):
        self.random, self.time = random.Random(seed), 0.0
        self.steps, self.rounds, self._fits_until = steps, rounds, fits_until
        self.problem, self.view = WITH_LIDAR if lidar else PROBLEM, "clear"
        self.cart, self.audit = Cart(), Audit(self)
        self.links, self.processes = defaultdict(Link), {}
        self.clocks = {"workstation": 10**18, "robot": 10**18}
        self.sensor_on = self.base_listens = self.plans_exist = self.judge_works = True
        self.pressed, self.worker_down, self.silences = False, "", 0
        self.planning = self.judging = 0.05  # seconds that each takes
        self.sending = 0.001
        self._events, self._order, self._sensed = [], itertools.count(), -math.inf
        for role in ROLES:
            self.start(role)
        self.at(0.0, self._sense)
        if lidar:
            for age in np.arange(1.4, SCAN_PERIOD, -SCAN_PERIOD):  # it has been on for a while
                self._send_scan(age)
            self.at(0.0, self._scan)
        self.legs = legs
        if legs:
            self.at(0.0, self._send_legs)

    def at(self, time, function, *arguments):
        heapq.heappush(self._events, (time, next(self._order), function, arguments))

    def run(self, until):
        events = self._events
        while events[0][0] <= until:
            self.time, _, function, arguments = heapq.heappop(events)
            function(*arguments)
        self.time = until

    def stamp(self, computer):
        return self.clocks[computer] + round(self.time * 1e9)

    # Processes

    def start(self, role):
        if role in self.processes and self.processes[role].alive:
            return
        instance = f"{role} {next(self._order)}"
        if role == "planner":
            machine = planner.PlannerMachine(self.problem, instance, planner.PlannerSettings())
        elif role == "pruner":
            judge = Ledger(self.problem, self._fits_until)
            machine = pruner.PrunerMachine(judge, instance, pruner_settings.PrunerSettings())
        else:
            machine = bridge.BridgeMachine(self.problem, instance, bridge.BridgeSettings())
        process = self.processes[role] = Process(role, machine)
        self.at(self.time + self.random.random() * TICKS[role], self._tick, process)
        self.at(self.time + self.random.random() * BEAT, self._beat, process)
        if role == "bridge" and self.pressed:
            self.feed(process, bridge.EmergencyStop(True))
        for sender, kind in itertools.product(self.processes, KEPT):
            if role != sender and role in LISTENERS[kind]:
                self.discover(sender, kind, role)

    def kill(self, role):
        process = self.processes[role]
        if process.alive:
            process.alive = False
            self.audit.killed(process)
            if role == "bridge":  # only the base's own timeout helps then
                self.cart.set(self.time, 0.0)

    def stall(self, role, until):
        self.processes[role].stalls += 1
        self.at(until, self._resume, self.processes[role])

    def _resume(self, process):
        """Each timer runs once, before, amid or after what has piled up."""
        process.stalls -= 1
        if not process.stalls:
            work = [partial(self.feed, process, event) for event in process.backlog]
            for timer in process.overdue:
                place = self.random.choice([0, len(work), self.random.randint(0, len(work))])
                work.insert(place, partial(timer, process))
            process.backlog, process.overdue = [], []
            for each in work:
                each()

    def tell(self, role, event):
        self.feed(self.processes[role], event)

    def feed(self, process, event):
        if not process.alive:
            return
        if process.stalls:
            process.backlog.append(event)
            return
        events, role = [event], process.role
        now = Now(self.time, self.stamp(COMPUTER[role]))
        for event in events:
            actions = process.machine.handle(event, now)
            self.audit.see(process, event, actions)
            for action in actions:
                if type(action) in LISTENERS:
                    self._publish(process, action)
                elif (reply := self._act(process, action)) is not None:
                    events.append(reply)

    def _due(self, process, timer, period):
        if not process.alive:
            return False
        if process.stalls:
            process.overdue.append(timer)
            return False
        self.at(self.time + period, timer, process)
        return True

    def _tick(self, process):
        if self._due(process, self._tick, TICKS[process.role]):
            jump, process.jump, fault = process.jump, 0.0, None
            if process.role == "bridge":
                fault = self._base_fault()
            self.feed(process, Tick(jump, fault))

    def _beat(self, process):
        if self._due(process, self._beat, BEAT):
            if process.role == "planner":
                why = self.worker_down
            elif process.role == "pruner":
                why = "the sensor is silent." * (self.time > self._sensed + 0.5)
            else:
                why = "the base is not listening." * (not self.base_listens)
            self.feed(process, Readiness(why))
            self.feed(process, Beat())

    # Messages

    def _publish(self, process, message):
        kind = type(message)
        if kind in KEPT:
            process.sent[kind].append(message)
        for listener in LISTENERS[kind]:
            if listener != process.role:
                self._send(self.links[process.role, kind, listener], listener, message)

    def _send(self, link, listener, message):
        if link.found and not (link.loss and self.random.random() < link.loss):
            arrival = self.time + link.delay + TRANSIT * self.random.random()
            link.last_arrival = max(arrival, link.last_arrival + 1e-9)
            self.at(link.last_arrival, self.feed, self.processes[listener], message)

    def discover(self, sender, kind, listener):
        link, process = self.links[sender, kind, listener], self.processes[sender]
        link.found = True
        for message in process.sent.get(kind, ()) if process.alive else ():
            self._send(link, listener, message)

    # The world around the machines

    def _sense(self):
        self.at(self.time + SENSOR_PERIOD, self._sense)
        if self.sensor_on:
            self._sensed, pose = self.time, Pose(self.cart.at(self.time))
            self.audit.sensed[stamp := self.stamp("robot")] = pose.x
            self.tell("pruner", pruner_events.PoseSeen("odometry", stamp, pose))

    def _send_legs(self):
        self.at(self.time + 0.1, self._send_legs)
        if self.legs != "silent":
            self.tell("pruner", pruner_events.LegsSeen(self.stamp("robot"), leg_samples(self.legs)))

    def _scan(self):
        self.at(self.time + SCAN_PERIOD, self._scan)
        if self.view != "silent":
            self._send_scan(SCAN_PERIOD / 2)

    def _send_scan(self, age):
        stamp, seen = (
            self.stamp("robot") - round(age * 1e9),
            sighting(self.cart.at(self.time), self.view),
        )
        self.tell("pruner", pruner_events.ScanSeen(stamp, seen))

    def _base_fault(self):
        return None if self.base_listens else Abort("driver", "the base is not listening.")

    def _act(self, process, action):
        kind = type(action)
        if kind is bridge.Drive or kind is bridge.Halt:
            self.cart.set(self.time, float(action.command.speeds[0]))
            if kind is bridge.Drive:
                return bridge.Sent(action, self.stamp("robot") + round(self.sending * 1e9))
        elif kind is bridge.Confirm:
            return bridge.Confirmed(self._base_fault())
        elif kind is Request:
            self.at(self.time + self.planning, self._answer, process, action)
        elif kind is pruner_events.Conclude:
            action.pruner.lent = True
            self.at(self.time + self.judging, self._conclude, process, action.pruner)
        return None

    def _answer(self, process, request):
        number = 0 if request.last is None else request.last.round + 1
        result = "there is none"
        if self.plans_exist and number < self.rounds:
            pause = PAUSE * (self.rounds > 1)
            result = plan_for(request.origin, self.steps, number, pause, request.free_space)
            self.audit.tests[request.test].plans.append(result)
        if not self.worker_down:
            self.feed(process, Answer(request.test, result))

    def _conclude(self, process, judge):
        verdict = judge.verdict()
        self.audit.judged[id(verdict)] = verdict, judge.commands, judge.readings
        failure = Abort("internal_error", "the judge failed.")
        self.feed(process, pruner_events.Concluded(verdict if self.judge_works else failure))

    # The operator

    def ask(self, dry_run=False):
        self.tell("planner", planner.Goal(f"test {next(self._order)}", 0, dry_run))

    def cancel(self):
        self.tell("planner", Interrupt(Abort("cancelled", "the test was cancelled.")))

    def press(self, pressed):
        self.pressed = pressed
        self.tell("bridge", bridge.EmergencyStop(pressed))
