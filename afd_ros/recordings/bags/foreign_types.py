"""Defines the messages of other packages that we read, since Humble's bags hold no definitions."""

from afd_ros.hardware.low_state import LOW_STATE
from afd_ros.hardware.twist import ACKERMANN

_DRIVE = "steering_angle", "steering_angle_velocity", "speed", "acceleration", "jerk"
_MOTOR = "q", "dq", "ddq", "tau_est", "q_raw", "dq_raw", "ddq_raw"
# By a topic's type: the fields of each type that it takes, with ; between them
FOREIGN_TYPES = {
    ACKERMANN: {
        "ackermann_msgs/msg/AckermannDrive": ";".join(f"float32 {name}" for name in _DRIVE),
        ACKERMANN: "std_msgs/Header header;AckermannDrive drive",
    },
    LOW_STATE: {
        "unitree_go/msg/IMUState": (
            "float32[4] quaternion;float32[3] gyroscope;float32[3] accelerometer;float32[3] rpy;"
            "int8 temperature"
        ),
        "unitree_go/msg/MotorState": (
            f"uint8 mode;{';'.join(f'float32 {name}' for name in _MOTOR)};int8 temperature;"
            "uint32 lost;uint32[2] reserve"
        ),
        "unitree_go/msg/BmsState": (
            "uint8 version_high;uint8 version_low;uint8 status;uint8 soc;int32 current;"
            "uint16 cycle;int8[2] bq_ntc;int8[2] mcu_ntc;uint16[15] cell_vol"
        ),
        LOW_STATE: (
            "uint8[2] head;uint8 level_flag;uint8 frame_reserve;uint32[2] sn;uint32[2] version;"
            "uint16 bandwidth;IMUState imu_state;MotorState[20] motor_state;BmsState bms_state;"
            "int16[4] foot_force;int16[4] foot_force_est;uint32 tick;uint8[40] wireless_remote;"
            "uint8 bit_flag;float32 adc_reel;int8 temperature_ntc1;int8 temperature_ntc2;"
            "float32 power_v;float32 power_a;uint16[4] fan_frequency;uint32 reserve;uint32 crc"
        ),
    },
}
