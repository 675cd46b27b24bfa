"""The numerical results of Hamerly, Bandyopadhyay and Englund, through our calibrator and simulator."""
