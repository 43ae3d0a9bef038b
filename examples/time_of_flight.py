import mcframe


class TimeOfFlight(mcframe.Stage):
    """The measured flight time over a path."""

    class Options(mcframe.Stage.Options):
        beta: mcframe.Formula
        length: mcframe.Number
        jitter: mcframe.Number = 0.03

    def declare(self, scope):
        self.beta = scope.reads(self.options.beta)
        scope.makes("tof", unit="ns")

    def process(self, batch):
        flight = self.options.length / (299.792458 * self.beta(batch))
        return {"tof": flight + self.options.jitter * batch.normal("tof")}
