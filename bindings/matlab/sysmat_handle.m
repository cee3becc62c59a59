classdef sysmat_handle < handle
    %SYSMAT_HANDLE Keeps a matrix open for as long as any sysmat object refers to it.
    properties (SetAccess = private)
        number
    end
    methods
        function self = sysmat_handle(number)
            self.number = number;
        end
        function delete(self)
            [~] = sysmat_mex('close', self.number, [], {});
        end
    end
end
