classdef sysmat_handle < handle
    %SYSMAT_HANDLE Keeps a matrix open for as long as any sysmat object refers to it.
    properties (SetAccess = private)
        number
        parts % the handles of the matrices that it is made of
    end
    methods
        function self = sysmat_handle(number, parts)
            self.number = number;
            if nargin > 1
                self.parts = parts;
            end
        end
        function delete(self)
            [~] = sysmat_mex('close', self.number, [], {});
        end
    end
end
